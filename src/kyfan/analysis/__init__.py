"""Trials, comparisons, studies, diagnoses, conditions on sequences, sensitivities and proofs."""
