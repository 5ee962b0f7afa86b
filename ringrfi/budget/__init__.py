"""`ringrfi budget`: what triggers cost."""
