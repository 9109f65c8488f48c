package engine

// CheckMemoryBudget does at once what the timer of a log without a folder does.
func CheckMemoryBudget(e *Engine) { e.memory.trim() }
