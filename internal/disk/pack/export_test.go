package pack

// Flush writes all but the last leaf, as Add does now and then.
func (t *Tree) Flush() error { return t.flush(false) }
