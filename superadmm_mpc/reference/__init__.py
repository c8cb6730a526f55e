"""From what the user wants to a reference for each stage: targets, previews and angles."""
