package raftstore

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/gobftree/go-bftree/bftree"
)

// smallCache makes the tests' records reach the disk.
var smallCache = &bftree.Options{CacheSize: 256 << 10}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func wantError(tb testing.TB, what string, got, want error) {
	tb.Helper()
	if !errors.Is(got, want) {
		tb.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// closeAtEnd closes a store when the test ends, unless the test has done so.
func closeAtEnd(tb testing.TB, store io.Closer) {
	tb.Cleanup(func() {
		if err := store.Close(); err != nil && !errors.Is(err, bftree.ErrClosed) {
			tb.Error(err)
		}
	})
}

func openLog(tb testing.TB, dir string) *LogStore {
	tb.Helper()
	store, err := OpenLog(dir, smallCache)
	must(tb, err)
	closeAtEnd(tb, store)
	return store
}

func openFSM(tb testing.TB, dir string) *FSM {
	tb.Helper()
	fsm, err := OpenFSM(dir, smallCache)
	must(tb, err)
	closeAtEnd(tb, fsm)
	return fsm
}

// A state is the contents of an FSM.
type state map[string]string

func (s state) command() *Command {
	var command Command
	for key, value := range s {
		command.Put([]byte(key), []byte(value))
	}
	return &command
}

func readState(fsm *FSM, r bftree.Range) (state, error) {
	got := state{}
	return got, fsm.Scan(r, func(key, value []byte) bool {
		got[string(key)] = string(value)
		return true
	})
}

func wantState(tb testing.TB, fsm *FSM, want state, wantIndex uint64) {
	tb.Helper()
	got, err := readState(fsm, bftree.Range{})
	must(tb, err)
	index, err := fsm.AppliedIndex()
	must(tb, err)
	if !maps.Equal(got, want) || index != wantIndex {
		tb.Fatalf("got %d keys at index %d, want %d at %d", len(got), index, len(want), wantIndex)
	}
}

func marshal(tb testing.TB, command *Command) []byte {
	tb.Helper()
	data, err := command.MarshalBinary()
	must(tb, err)
	return data
}

func applyData(fsm *FSM, index uint64, data []byte) error {
	err, _ := fsm.Apply(&raft.Log{Index: index, Data: data}).(error)
	return err
}

func apply(tb testing.TB, fsm *FSM, index uint64, command *Command) error {
	tb.Helper()
	return applyData(fsm, index, marshal(tb, command))
}

// A memorySink is a raft.SnapshotSink that fails once it holds limit bytes, if set.
type memorySink struct {
	data              []byte
	limit             int
	closed, cancelled bool
}

var errSinkFull = errors.New("sink is full")

func (s *memorySink) Write(p []byte) (int, error) {
	if s.limit > 0 && len(s.data)+len(p) > s.limit {
		return 0, errSinkFull
	}
	s.data = append(s.data, p...)
	return len(p), nil
}

func (s *memorySink) ID() string    { return "memory" }
func (s *memorySink) Close() error  { s.closed = true; return nil }
func (s *memorySink) Cancel() error { s.cancelled = true; return nil }

// streamOf returns the snapshot stream of an FSM that holds contents at index.
func streamOf(tb testing.TB, contents state, index uint64) []byte {
	tb.Helper()
	return streamFrom(tb, openFSM(tb, tb.TempDir()), contents, index)
}

// streamFrom applies contents to fsm at index, and returns its snapshot stream.
func streamFrom(tb testing.TB, fsm *FSM, contents state, index uint64) []byte {
	tb.Helper()
	must(tb, apply(tb, fsm, index, contents.command()))
	snapshot, err := fsm.Snapshot()
	must(tb, err)
	defer snapshot.Release()
	var sink memorySink
	must(tb, snapshot.Persist(&sink))
	return sink.data
}

func restore(fsm *FSM, stream []byte) error {
	return fsm.Restore(io.NopCloser(bytes.NewReader(stream)))
}
