"""The linear mixed model as arrays: records, effects, design matrices, residuals."""
