package engine

import (
	"sync"

	"github.com/gobftree/go-bftree/internal/cut"
	"github.com/gobftree/go-bftree/internal/fault"
)

// Snapshot is a cut that users read.
type Snapshot struct {
	Reader
	cut   *cut.Cut
	patch *patch

	mu     sync.RWMutex // held shared by each read
	closed bool
}

// takeCut waits for the batch being applied, if any, and takes a cut.
func (e *Engine) takeCut(purpose cut.Purpose) (*cut.Cut, *patch) {
	e.gate.RLock()
	defer e.gate.RUnlock()
	return e.takeCutGated(purpose), e.patch.Load()
}

func (e *Engine) takeCutGated(purpose cut.Purpose) *cut.Cut {
	e.structure.Lock()
	defer e.structure.Unlock()
	return e.cuts.Take(e.root.Load(), purpose)
}

// releaseCut releases c, and the scratch space that it took. The files are open.
func (e *Engine) releaseCut(c *cut.Cut) error {
	spilled := c.Spilled()
	c.Release()
	e.noteFrozen()
	if spilled {
		return e.config.Scratch.Trim()
	}
	return nil
}

// Snapshot returns the tree as it is now.
func (e *Engine) Snapshot() (*Snapshot, error) { return e.snapshot(cut.ForSnapshot) }

func (e *Engine) snapshot(purpose cut.Purpose) (*Snapshot, error) {
	if err := e.Enter(); err != nil {
		return nil, err
	}
	defer e.Leave()
	s := new(Snapshot)
	s.Reader = Reader{engine: e, snapshot: s}
	s.cut, s.patch = e.takeCut(purpose)
	e.Counters.Snapshots.Add(1)
	return s, nil
}

// Close releases the snapshot, once the reads in progress have ended.
func (s *Snapshot) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.engine
	if s.closed || e.Enter() != nil {
		return nil
	}
	defer e.Leave()
	s.closed = true
	e.Counters.Snapshots.Add(-1)
	return e.releaseCut(s.cut)
}

func (s *Snapshot) enter() error {
	s.mu.RLock()
	if s.closed || s.engine.Enter() != nil {
		s.mu.RUnlock()
		return fault.ErrClosed
	}
	return nil
}

func (s *Snapshot) leave() {
	s.engine.Leave()
	s.mu.RUnlock()
}

func (s *Snapshot) get(dst, key []byte, ahead *prefetch) ([]byte, error) {
	if err := s.enter(); err != nil {
		return dst, err
	}
	defer s.leave()
	scratch := getScratch()
	defer scratch.put()
	var l leaf
	if err := s.engine.latchInCut(&l, s.cut, s.cut.Root.Find(key), &scratch.saved); err != nil {
		return dst, err
	}
	return s.getLatched(&l, dst, key, ahead, s.patch)
}
