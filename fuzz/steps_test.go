package fuzz

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// step is one or a few calls on the store. It returns the first error.
type step struct {
	name string
	run  func(*session) error
}

var (
	stepOpen       = step{"Open", (*session).open}
	stepClose      = step{"Close", (*session).close}
	stepWrite      = step{"a write", (*session).writeAnywhere}
	stepBatch      = step{"Apply", func(s *session) error { return s.write(s.Batch(s.state[model.Own], 40)) }}
	stepHugeBatch  = step{"Apply", func(s *session) error { return s.write(s.Fill(workload.SmallestCache*5/4, 400)) }}
	stepLargeValue = step{"a large Put", func(s *session) error { return s.write(workload.Put(s.Key(s.state[model.Own]), s.LargeValue())) }}
	stepCommit     = step{"a transaction", func(s *session) error { return s.write(s.Transaction(s.state, 20)) }}
	stepHugeCommit = step{"a transaction", (*session).commitHuge}
	stepDropRange  = step{"DeleteRange", (*session).dropRange}
	stepBulkLoad   = step{"BulkLoad", (*session).bulkLoad}
	stepRead       = step{"reads", (*session).read}
	stepSync       = step{"Sync", func(s *session) error { return s.settle(s.tree.Sync()) }}
	stepCheckpoint = step{"Checkpoint", func(s *session) error { return s.settle(s.tree.Checkpoint()) }}
	stepCompact    = step{"Compact", func(s *session) error { return s.tree.Compact(s.t.Context()) }}
	stepBackup     = step{"Backup", (*session).backup}
	stepSnapshot   = step{"a snapshot", (*session).rewriteUnderSnapshot}
)

func (s *session) run(steps ...step) error {
	for _, next := range steps {
		s.update(func() { s.during = next.name })
		if err := next.run(s); err != nil {
			return err
		}
	}
	return nil
}

// open draws new options, and finds out which of the promised states the store has.
func (s *session) open() (err error) {
	s.options = s.Options(s.disk.Root())
	s.update(func() { s.story += "\nopened with " + workload.Describe(s.options) })
	if s.tree, err = openStore(storeDir(s.disk.Root()), s.promise.asFile, s.options); err != nil {
		return err
	}
	s.update(func() { s.promise.created = true })
	found, err := workload.Identify(s.tree, unexpired(s.promise.states)...)
	if s.state = found; err != nil {
		return errors.Join(err, s.abandon())
	}
	return nil
}

// close keeps the tree if Close has kept its lock, and is to be called again.
func (s *session) close() error {
	err := s.tree.Close()
	if err == nil || s.disk.Counts().OpenHandles == 0 {
		s.tree = nil
	}
	return s.settle(err)
}

// abandon closes the tree and makes no promise.
func (s *session) abandon() error {
	tree := s.tree
	s.tree = nil
	return tree.Close()
}

// settle takes the result of a call that makes every write durable.
func (s *session) settle(err error) error {
	if err == nil {
		s.update(func() { s.promise.states = []model.Contents{s.state} })
	}
	return err
}

func (s *session) write(w workload.Write) error {
	next := s.state.After(w.Made()...)
	s.update(func() { s.promise.states = append(s.promise.states, next) })
	if err := w.Run(s.tree); err != nil {
		return err
	}
	s.state = next
	wrote := slices.ContainsFunc(w.Made(), isLogged)
	if wrote && (s.options.Durability == bftree.SyncLog || w.Method == workload.ByBulkLoad) {
		return s.settle(nil)
	}
	return nil
}

// isLogged is false for the delete of a range that can hold no key.
func isLogged(e model.Edit) bool {
	return e.Span == nil || e.Span.End == nil || string(e.Span.Start) < string(e.Span.End)
}

func (s *session) writeAnywhere() error {
	bucket := workload.Pick(s.Generator, model.Own, workload.Pick(s.Generator, s.Spaces...))
	return s.write(s.Write(s.state[bucket]).In(bucket))
}

// commitHuge commits more than the smallest cache holds, across all key spaces.
func (s *session) commitHuge() error {
	w := s.Transaction(s.state, 5)
	for _, bucket := range s.Spaces {
		w.Edits = append(w.Edits, s.Fill(workload.SmallestCache/3, 100).In(bucket).Edits...)
	}
	return s.write(w)
}

func (s *session) dropRange() error {
	span := s.Span(s.state[model.Own], len(s.state[model.Own])/2)
	return s.write(workload.Single(model.Edit{Span: &span}))
}

func (s *session) bulkLoad() error {
	if err := s.write(workload.Erase(s.state)); err != nil {
		return err
	}
	return s.write(workload.Load(model.Records{}.After(s.Fill(workload.SmallestCache*5/4, 400).Made()...)))
}

func (s *session) read() error {
	keys := make([][]byte, 12)
	for i := range keys {
		keys[i] = s.Key(s.state[model.Own])
	}
	values, err := s.tree.GetMany(keys[:8])
	for i := 8; i < len(keys) && err == nil; i++ {
		var value []byte
		value, err = workload.LookUp(s.tree, keys[i])
		values = append(values, value)
	}
	for i := 0; i < len(keys) && err == nil; i++ {
		if want := s.state[model.Own].Get(keys[i]); !model.SameValue(values[i], want) {
			return fmt.Errorf("wrong answer: %s is %s, want %s", model.Brief(keys[i]), model.Brief(values[i]), model.Brief(want))
		}
	}
	return err
}

// rewriteUnderSnapshot has a checkpoint pass while a snapshot pins old slots, which
// a recovery must then count as free.
func (s *session) rewriteUnderSnapshot() error {
	before := s.state
	snapshot, err := s.tree.Snapshot()
	if err != nil {
		return err
	}
	if err = s.run(stepBatch, stepCheckpoint, stepCommit); err == nil {
		_, err = workload.Identify(snapshot, before)
	}
	return errors.Join(err, snapshot.Close())
}

func (s *session) backup() error {
	dir := fmt.Sprintf("backup%x", s.Uint64())
	s.update(func() { s.promise.backupDir, s.promise.backupState, s.promise.backupFinished = dir, s.state, false })
	if err := s.tree.Backup(s.t.Context(), filepath.Join(s.disk.Root(), dir)); err != nil {
		return err
	}
	s.update(func() { s.promise.backupFinished = true })
	return nil
}
