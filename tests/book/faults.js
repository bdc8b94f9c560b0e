// Each function lists one kind of fault on the open page. test_pages.py calls them.
(() => {
  const all = selector => [...document.querySelectorAll(`article :is(${selector})`)];
  const shown = x => x.checkVisibility({ visibilityProperty: true });
  const words = x => x.textContent.trim().replace(/\s+/g, " ").slice(0, 60);
  const tooWide = x => x.scrollWidth > x.clientWidth + 1;
  const scrolls = x => /auto|scroll/.test(getComputedStyle(x).overflowX);
  const around = x => (x ? [x, ...around(x.parentElement)] : []);
  const phone = () => innerWidth < 600;

  function texts(root) {
    const walker = document.createTreeWalker(root, NodeFilter.SHOW_TEXT);
    const found = [];
    while (walker.nextNode()) if (walker.currentNode.data.trim()) found.push(walker.currentNode);
    return found;
  }

  function boxes(node, start = 0, end = node.length) {
    const range = new Range();
    range.setStart(node, start);
    range.setEnd(node, end);
    return [...range.getClientRects()].filter(box => box.width > 0);
  }

  // The nearest box that hides what sticks out of it, or else the page.
  const frame = x =>
    around(x.parentElement).find(box => getComputedStyle(box).overflowX != "visible") ??
    document.documentElement;
  const sticksOut = x =>
    x.getBoundingClientRect().right > frame(x).getBoundingClientRect().right + 2;

  // A canvas reads any notation of colour, and blends the transparent ones.
  const canvas = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });
  function luminance(layers) {
    for (const colour of ["white", ...layers]) {
      canvas.fillStyle = colour;
      canvas.fillRect(0, 0, 1, 1);
    }
    const [r, g, b] = [...canvas.getImageData(0, 0, 1, 1).data].map(x =>
      x <= 10 ? x / 255 / 12.92 : ((x / 255 + 0.055) / 1.055) ** 2.4
    );
    return 0.2126 * r + 0.7152 * g + 0.0722 * b;
  }

  function contrast(x) {
    const ground = around(x).map(box => getComputedStyle(box).backgroundColor).reverse();
    const ink = getComputedStyle(x)[x instanceof SVGElement ? "fill" : "color"];
    const [text, back] = [luminance([...ground, ink]) + 0.05, luminance(ground) + 0.05];
    return Math.max(text / back, back / text);
  }

  // Elements with the same tags and classes all the way up have the same colours.
  function oneOfEachKind() {
    const kind = x => around(x).map(y => [y.tagName, y.classList, y.style.color, y.style.background]);
    const holders = new Set(texts(document.querySelector("article")).map(x => x.parentElement));
    const read = [...holders].filter(x => shown(x) && !x.closest("mjx-assistive-mml"));
    return [...new Map(read.map(x => [kind(x).join(), x])).values()];
  }

  function hiddenByBar(target) {
    const bar = document.querySelector(".bd-header-article").getBoundingClientRect().bottom;
    const top = target.getBoundingClientRect().top;
    return top < bar || top > innerHeight;
  }

  window.faults = {
    "faint text": () => oneOfEachKind().filter(x => contrast(x) < 4.5).map(words),
    "grey box": () =>
      all("blockquote, .tag_quoted pre")
        .filter(x => getComputedStyle(x).backgroundColor != "rgba(0, 0, 0, 0)")
        .map(words),
    "wide formula": () =>
      all("mjx-math")
        .filter(x => shown(x) && !x.closest("table") && sticksOut(x))
        .map(x => words(x.parentElement)),
    "shrunk": () => all("mjx-math, table").filter(x => x.currentCSSZoom < 1).map(words),
    "table cut off": () => all("table").filter(x => sticksOut(x) && !scrolls(frame(x))).map(words),
    "sentence cut off": () =>
      all("pre")
        .filter(x => shown(x) && tooWide(x) && !x.closest(".text_plain, .highlight-bash, .xr-wrap"))
        .flatMap(pre =>
          texts(pre).filter(
            x =>
              !x.parentElement.closest(".columns") &&
              boxes(x).some(box => box.right > pre.getBoundingClientRect().right)
          )
        )
        .map(words),
    "scrolls on a laptop": () =>
      phone() ? [] : all("pre, .output").filter(x => scrolls(x) && tooWide(x)).map(words),
    "broken flag": () =>
      all("code, .highlight-bash pre")
        .flatMap(texts)
        .flatMap(node =>
          [...node.data.matchAll(/--[a-z][\w-]*/g)]
            .filter(x => boxes(node, x.index, x.index + x[0].length).length > 1)
            .map(x => x[0])
        ),
    "wider than the screen": () => (tooWide(document.documentElement) ? [innerWidth] : []),
    // First the target at which the page was opened, and then those of its own links.
    "target out of sight": () => {
      const targets = all("a.reference[href^='#']").map(x => decodeURI(x.hash.slice(1)));
      const found = [document.querySelector(":target")].filter(x => x && phone() && hiddenByBar(x));
      for (const target of [...new Set(targets)].map(id => document.getElementById(id))) {
        target?.scrollIntoView();
        if (target && hiddenByBar(target)) found.push(target);
      }
      return found.map(x => x.id);
    },
  };
})();
