"""Features that suit any model, each as a model around another."""
