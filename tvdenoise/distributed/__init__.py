"""The same solve on chunks, for arrays larger than memory."""
