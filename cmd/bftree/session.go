package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/cmd/bftree/internal/progress"
)

// session is what every command runs in.
type session struct {
	console
	ctx       context.Context
	quiet     bool
	cacheSize int64
}

// note tells the user something that is not an error.
func (s *session) note(format string, args ...any) {
	if !s.quiet {
		s.say(fmt.Sprintf(format, args...))
	}
}

// read lends out an existing store and leaves its files as they are.
func (s *session) read(dir string, use func(*bftree.Tree) error) error {
	return s.with(dir, bftree.Options{ReadOnly: true}, use)
}

// change lends out an existing store for writing.
func (s *session) change(dir string, use func(*bftree.Tree) error) error {
	// Only a read-only Open refuses to create a store in a mistyped directory.
	if err := s.read(dir, func(*bftree.Tree) error { return nil }); err != nil {
		return err
	}
	return s.with(dir, bftree.Options{}, use)
}

func (s *session) with(dir string, opts bftree.Options, use func(*bftree.Tree) error) error {
	tree, err := s.open(dir, opts)
	if err != nil {
		return err
	}
	err = use(tree)
	if closeErr := tree.Close(); err == nil {
		return closeErr
	}
	return err
}

func (s *session) open(dir string, opts bftree.Options) (*bftree.Tree, error) {
	if err := checkDirectory(dir); err != nil {
		return nil, err
	}
	opts.CacheSize = s.cacheSize
	tree, err := bftree.Open(dir, &opts)
	if opts.ReadOnly && errors.Is(err, fs.ErrNotExist) {
		return nil, misuse("there is no store in %s", dir)
	}
	return tree, blameDirectory(err)
}

// blameDirectory marks as misuse what the library refuses of its own accord: a
// directory that holds something else. Damage and locks still outrank the mark.
func blameDirectory(err error) error {
	if err == nil || errors.Is(err, bftree.ErrVersion) || errors.As(err, new(syscall.Errno)) {
		return err
	}
	return misuseError{err}
}

// checkDirectory catches an unset shell variable and swapped arguments.
func checkDirectory(dir string) error {
	if dir == "" {
		return misuse("the name of the directory is empty")
	}
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		return misuse("%s is a file, and a store is a directory", dir)
	}
	return nil
}

// showProgress draws a bar, if there is someone to see it, until stop is called.
func (s *session) showProgress(label string, poll func() progress.Status) (stop func()) {
	if s.quiet || s.stderrColumns == nil {
		return func() {}
	}
	return progress.Start(progress.Terminal{Out: s.stderr, Columns: s.stderrColumns}, label, poll)
}

// overLeaves runs work that reads each leaf about once, under a bar.
func (s *session) overLeaves(label string, tree *bftree.Tree, work func(context.Context) error) error {
	defer s.showProgress(label, leavesRead(tree))()
	err := work(s.ctx)
	if errors.Is(err, context.Canceled) && !errors.Is(err, bftree.ErrCorrupt) {
		return context.Cause(s.ctx)
	}
	return err
}

func leavesRead(tree *bftree.Tree) func() progress.Status {
	before := tree.Stats()
	return func() progress.Status {
		return progress.Status{Done: int64(tree.Stats().LeafReads - before.LeafReads), Total: int64(before.Leaves)}
	}
}
