"""Plans, and the engine that carries them out step by step."""
