package raftstore

import (
	"bytes"
	"io"
	"slices"
	"testing"
	"testing/iotest"

	"github.com/hashicorp/raft"

	"github.com/gobftree/go-bftree/bftree"
)

// backupWith returns a snapshot of contents, from an FSM that has opts.
func backupWith(t *testing.T, opts *bftree.Options, contents state) []byte {
	t.Helper()
	return streamFrom(t, openFSMWith(t, opts), contents, 9)
}

func TestVerifySnapshotAgreesWithRestore(t *testing.T) {
	contents, old := bigState("new"), state{"old": "state"}
	plain, sealed := backupWith(t, nil, contents), backupWith(t, encrypted(1), contents)
	flip := func(stream []byte, at int) []byte {
		stream = slices.Clone(stream)
		stream[at] ^= 0x10
		return stream
	}
	for name, test := range map[string]struct {
		opts   *bftree.Options
		stream []byte
		want   error
	}{
		"plain":               {nil, plain, nil},
		"the same key":        {encrypted(1), sealed, nil},
		"another key":         {encrypted(2), sealed, bftree.ErrEncryptionKey},
		"no key":              {nil, sealed, bftree.ErrEncryptionKey},
		"not encrypted":       {encrypted(1), plain, bftree.ErrEncryptionKey},
		"empty":               {nil, nil, bftree.ErrCorrupt},
		"another kind":        {nil, []byte(`{"made by": "another state machine"}`), bftree.ErrCorrupt},
		"a later format":      {nil, flip(plain, len(streamMagic)), bftree.ErrVersion},
		"cut short":           {nil, plain[:len(plain)-1], bftree.ErrCorrupt},
		"a byte more":         {nil, slices.Concat(plain, []byte{0}), bftree.ErrCorrupt},
		"late damage":         {nil, flip(plain, len(plain)-100), bftree.ErrCorrupt},
		"late damage, sealed": {encrypted(1), flip(sealed, len(sealed)-100), bftree.ErrCorrupt},
	} {
		fsm := openFSMWith(t, test.opts)
		must(t, apply(t, fsm, 3, old.command()))
		wantError(t, name, fsm.VerifySnapshot(bytes.NewReader(test.stream)), test.want)
		wantState(t, fsm, old, 3)
		wantInactiveEmpty(t, fsm)
		wantError(t, name+", restored", restore(fsm, test.stream), test.want)
	}

	fsm := openFSMWith(t, nil)
	failing := io.MultiReader(bytes.NewReader(plain[:len(plain)/2]), iotest.ErrReader(errUnreadable))
	wantError(t, "failing source", fsm.VerifySnapshot(failing), errUnreadable)
	must(t, fsm.Close())
	wantError(t, "after Close", fsm.VerifySnapshot(bytes.NewReader(plain)), bftree.ErrClosed)
}

func TestAClusterRestoresAVerifiedBackup(t *testing.T) {
	c := newCluster(t)
	leader, contents := c.bootstrap(1), state{"from": "the backup"}
	c.write(state{"old": "state"}.command())
	wantError(t, "another key", leader.fsm.VerifySnapshot(bytes.NewReader(backupWith(t, encrypted(1), contents))), bftree.ErrEncryptionKey)

	backup := backupWith(t, nil, contents)
	must(t, leader.fsm.VerifySnapshot(bytes.NewReader(backup)))
	meta := raft.SnapshotMeta{Version: raft.SnapshotVersionMax, Index: 1 << 40, Size: int64(len(backup))}
	must(t, leader.raft.Restore(&meta, bytes.NewReader(backup), 0))
	c.restart(leader, startOptions{})
	c.write(state{"after": "the gap"}.command())
	c.addFollower(startOptions{})
	if got := c.wantEqualReplicas(); len(got) != 2 || got["from"] != contents["from"] {
		t.Errorf("the replicas hold %v", got)
	}
}
