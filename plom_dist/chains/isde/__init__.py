"""The paper's sampler: the reduced-order ISDE, and its compiled kernel."""
