"""The paper's kernel estimator and its pooled variant, on plain arrays."""
