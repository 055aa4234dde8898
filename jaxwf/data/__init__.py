"""Files: scenarios, histories and logs coming in; results and checkpoints going out."""
