"""Format 1: the paper's model, and the default model of version 0.1, which is scored but not fitted.

tests/mmpp/model_v1.parquet is a sample.
"""
