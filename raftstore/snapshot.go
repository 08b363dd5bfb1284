package raftstore

import (
	"errors"
	"io"

	"github.com/hashicorp/raft"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/seal"
)

// Snapshot captures the state without copying it. Commands go on while Raft
// streams the result into its snapshot store.
//
// After a restart, Snapshot returns [raft.ErrNothingNewToSnapshot] until Raft has
// replayed every command that the state holds. Raft labels a snapshot with the
// index that the replay has reached, so a node that restored such a snapshot
// would apply the rest of those commands twice.
func (f *FSM) Snapshot() (raft.FSMSnapshot, error) {
	f.writer.Lock()
	defer f.writer.Unlock()
	if err := f.halted(); err != nil {
		return nil, err
	}
	if f.writer.replaying {
		return nil, raft.ErrNothingNewToSnapshot // Raft compares it with ==
	}
	view, err := f.newView()
	if err != nil {
		return nil, err
	}
	return view, nil
}

// A view is the state at one point in time.
type view struct {
	snapshot *bftree.Snapshot
	position position
	key      *seal.Key
}

func (f *FSM) newView() (*view, error) {
	if err := f.halted(); err != nil {
		return nil, err
	}
	snapshot, err := f.tree.Snapshot()
	if err != nil {
		return nil, err
	}
	at, err := readPosition(snapshot.Get)
	if err != nil {
		return nil, errors.Join(err, snapshot.Close())
	}
	return &view{snapshot, at, f.key}, nil
}

func (v *view) scan(r bftree.Range, visit func(key, value []byte) bool) (err error) {
	records := v.snapshot.NewIter(v.position.keyspace.within(r))
	defer func() { err = errors.Join(records.Err(), records.Close()) }()
	for key, value := range records.All() {
		if !visit(key[1:], value) {
			break
		}
	}
	return nil
}

// writeStream writes the state as a snapshot stream. Equal states with equal
// indexes give equal bytes.
func (v *view) writeStream(sink io.Writer) error {
	stream := newStreamWriter(sink, v.position.index)
	if err := v.scan(bftree.Range{}, stream.add); err != nil {
		return err
	}
	return stream.finish()
}

// Persist implements [raft.FSMSnapshot].
func (v *view) Persist(sink raft.SnapshotSink) error {
	if err := writeSealed(sink, v.key, v.writeStream); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

// Release implements [raft.FSMSnapshot].
func (v *view) Release() {
	_ = v.snapshot.Close() // Raft takes no error here, and a failed tree fails its next call
}

// Restore replaces the state with a snapshot's. It builds the new state beside the
// old one, and switches in one atomic write after the last checksum has matched.
// Until then, and after a bad stream or a crash, reads show the old state. The
// caller closes source.
//
// [raft.Raft.Restore] panics if Restore fails, so pass a backup to
// [FSM.VerifySnapshot] first.
func (f *FSM) Restore(source io.ReadCloser) error {
	f.writer.Lock()
	defer f.writer.Unlock()
	if err := f.halted(); err != nil {
		return err
	}
	target := f.writer.position.inactive()
	index, err := f.load(target, source)
	if err == nil {
		err = f.switchLocked(position{keyspace: target, restored: true, index: index})
		if err != nil {
			return f.haltLocked(err) // the switch may have happened: delete neither state
		}
	}
	// The inactive keyspace now holds the old state or a part of the new one. The
	// next restore needs that keyspace empty.
	if err := f.tree.DeleteRange(f.writer.position.inactive().all()); err != nil {
		return f.haltLocked(err)
	}
	return err
}

// VerifySnapshot reads a whole snapshot, and returns the error that [FSM.Restore]
// would give for its bytes: [bftree.ErrEncryptionKey], [bftree.ErrCorrupt] or
// [bftree.ErrVersion]. It also fails if the FSM is halted or closed. It writes
// nothing, and commands go on meanwhile.
//
// Call it on the leader before [raft.Raft.Restore]. Raft saves a backup as its
// newest snapshot before the FSM sees it, and panics if the FSM then refuses it.
func (f *FSM) VerifySnapshot(source io.Reader) error {
	if _, err := f.position(); err != nil {
		return err
	}
	stream, err := f.openStream(source)
	if err != nil {
		return err
	}
	for {
		if more, err := stream.readFrame(func(_, _ []byte) {}); !more {
			return err
		}
	}
}

// openStream checks the key and the header of a snapshot, and returns a reader of its frames.
func (f *FSM) openStream(source io.Reader) (*streamReader, error) {
	source, err := openSealed(source, f.key)
	if err != nil {
		return nil, err
	}
	return newStreamReader(source)
}

// load copies a snapshot stream into an empty keyspace, and returns the index in
// the stream's header.
func (f *FSM) load(into keyspace, source io.Reader) (uint64, error) {
	stream, err := f.openStream(source)
	if err != nil {
		return 0, err
	}
	var batch bftree.Batch
	var treeKey []byte
	put := func(key, value []byte) {
		treeKey = into.appendKey(treeKey[:0], key)
		batch.Put(treeKey, value)
	}
	for {
		batch.Reset()
		if more, err := stream.readFrame(put); !more {
			return stream.index, err
		}
		if err := f.tree.Apply(&batch); err != nil {
			return 0, err
		}
	}
}

// switchLocked makes next.keyspace the active one. No sync is needed: a crash keeps
// a prefix of the tree's writes, so the new position survives only if the restored
// records do. The caller holds f.writer.
func (f *FSM) switchLocked(next position) error {
	f.active.Lock()
	defer f.active.Unlock()
	if err := f.tree.Put(positionKey, next.encode()); err != nil {
		return err
	}
	f.writer.position, f.active.keyspace = next, next.keyspace
	f.writer.replaying = false
	return nil
}
