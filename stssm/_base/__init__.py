"""What every folder may use: errors, safe writes, and facts about the machine."""
