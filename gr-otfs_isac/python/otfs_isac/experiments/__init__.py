"""Monte-Carlo sweeps over scenario keys, and the paper's figures as presets."""
