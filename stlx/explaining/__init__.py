"""Why one signal got its robustness and its verdict."""
