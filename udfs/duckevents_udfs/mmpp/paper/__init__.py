"""The paper's own model, fitted by Gibbs sampling (Ihler, Hutchins and Smyth 2007, sections 5, 6 and 8.1)."""
