package engine

import "github.com/gobftree/go-bftree/internal/buffer"

// split reshapes a leaf whose mini-page has outgrown its limit, and keeps the
// latch. The parts stay in memory, so the write that caused it waits for one read
// at most; the evictor writes them later, in a batch.
func (e *Engine) split(l *leaf) (err error) {
	w := getWorkshop(e)
	defer w.put()
	j := w.newJob(l, l.mini.Low())
	if !e.splitsLazily() {
		err = w.rearrange()
	} else if err = w.write(buffer.Normal); err == nil {
		e.Counters.MultiSplitCommits.Add(1)
	}
	*l = j.run[0]
	return err
}
