"""Audio files, PCM layouts, messages, bags and CSV."""
