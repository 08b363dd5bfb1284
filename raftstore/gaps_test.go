package raftstore

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/hashicorp/raft"
)

// A follower is a node whose leader is the test. It never stands for election.
type follower struct {
	t      *testing.T
	dir    string
	logs   *LogStore
	fsm    *FSM
	raft   *raft.Raft
	leader *raft.InmemTransport
}

var (
	fromLeader     = raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte("leader"), Addr: []byte("leader")}
	followerServer = raft.Server{Suffrage: raft.Nonvoter, ID: "follower", Address: "follower"}
)

func startFollower(t *testing.T, dir string) *follower {
	t.Helper()
	f := &follower{t: t, dir: dir, logs: openLog(t, dir+"/log"), fsm: openFSM(t, dir+"/state")}
	snapshots, err := raft.NewFileSnapshotStore(dir, 2, io.Discard)
	must(t, err)
	config := raft.DefaultConfig()
	config.LocalID, config.LogOutput, config.TrailingLogs = followerServer.ID, io.Discard, trailingLogs
	config.NoSnapshotRestoreOnStart, err = f.fsm.Covers(snapshots)
	must(t, err)
	_, transport := raft.NewInmemTransport(followerServer.Address)
	_, f.leader = raft.NewInmemTransportWithTimeout("leader", time.Minute)
	f.leader.Connect(followerServer.Address, transport)
	// The cache stands between Raft and the store in most programs, and passes IsMonotonic on.
	cache, err := raft.NewLogCache(4, f.logs)
	must(t, err)
	f.raft, err = raft.NewRaft(config, f.fsm, cache, f.logs, snapshots, transport)
	must(t, err)
	t.Cleanup(func() { must(t, f.raft.Shutdown().Error()) })
	return f
}

func (f *follower) restart() *follower {
	f.t.Helper()
	must(f.t, errors.Join(f.raft.Shutdown().Error(), f.fsm.Close(), f.logs.Close()))
	return startFollower(f.t, f.dir)
}

// stateThrough returns the state after the entries of numberedEntries up to last.
func stateThrough(last uint64) state {
	contents := state{}
	for index := uint64(1); index <= last; index++ {
		contents[fmt.Sprint(index)] = "set"
	}
	return contents
}

// numberedEntries adds the entries from first to last to log. Each sets the key of its index.
func numberedEntries(t *testing.T, log map[uint64]*raft.Log, first, last uint64) (entries []*raft.Log) {
	t.Helper()
	for index := first; index <= last; index++ {
		log[index] = &raft.Log{Index: index, Term: 1, Data: marshal(t, state{fmt.Sprint(index): "set"}.command())}
		entries = append(entries, log[index])
	}
	return entries
}

// commit sends entries, and waits until the follower has applied them.
func (f *follower) commit(entries []*raft.Log) {
	f.t.Helper()
	last := entries[len(entries)-1].Index
	request := raft.AppendEntriesRequest{
		RPCHeader: fromLeader, Term: 1, PrevLogEntry: entries[0].Index - 1, PrevLogTerm: 1, Entries: entries, LeaderCommitIndex: last,
	}
	var response raft.AppendEntriesResponse
	must(f.t, f.leader.AppendEntries(followerServer.ID, followerServer.Address, &request, &response))
	if !response.Success {
		f.t.Fatalf("the follower refused the entries up to %d", last)
	}
	for applied := uint64(0); applied != last; time.Sleep(time.Millisecond) {
		var err error
		applied, err = f.fsm.AppliedIndex()
		must(f.t, err)
	}
}

func (f *follower) install(index uint64) {
	f.t.Helper()
	stream := streamOf(f.t, stateThrough(index), index)
	members := raft.Configuration{Servers: []raft.Server{{ID: "leader", Address: "leader"}, followerServer}}
	request := raft.InstallSnapshotRequest{
		RPCHeader: fromLeader, SnapshotVersion: raft.SnapshotVersionMax, Term: 1, LastLogIndex: index, LastLogTerm: 1,
		Configuration: raft.EncodeConfiguration(members), ConfigurationIndex: 1, Size: int64(len(stream)),
	}
	var response raft.InstallSnapshotResponse
	must(f.t, f.leader.InstallSnapshot(followerServer.ID, followerServer.Address, &request, &response, bytes.NewReader(stream)))
	if !response.Success {
		f.t.Fatalf("the follower refused the snapshot at %d", index)
	}
}

func TestALateSnapshotKeepsTheEntriesAfterIt(t *testing.T) {
	f, log := startFollower(t, t.TempDir()), map[uint64]*raft.Log{}
	f.commit(numberedEntries(t, log, 1, 20))
	f.install(3)
	for index := range uint64(3) {
		delete(log, index+1)
	}
	wantEntries(t, f.logs, log, 30)

	f.commit(numberedEntries(t, log, 21, 22))
	wantState(t, f.fsm, stateThrough(22), 22)
	f = f.restart()
	f.commit(numberedEntries(t, log, 23, 24))
	wantEntries(t, f.logs, log, 30)
	wantState(t, f.fsm, stateThrough(24), 24)
}

func TestAFollowerGoesOnAfterAGap(t *testing.T) {
	f, log := startFollower(t, t.TempDir()), map[uint64]*raft.Log{}
	f.commit(numberedEntries(t, log, 1, 5))
	f.install(100)
	f = f.restart() // The log ends before the snapshot.
	f.commit(numberedEntries(t, log, 101, 104))
	f = f.restart()
	f.commit(numberedEntries(t, log, 105, 108))
	wantEntries(t, f.logs, log, 120)
	wantState(t, f.fsm, stateThrough(108), 108)

	// Raft now truncates the log up to an index inside the gap.
	must(t, f.raft.Snapshot().Error())
	for index := range uint64(5) {
		delete(log, index+1)
	}
	wantEntries(t, f.logs, log, 120)
}

// Raft.Restore moves the log to the index of the backup, however high that is.
func TestImportStepsOverAWideGap(t *testing.T) {
	source, dir := openLog(t, t.TempDir()), t.TempDir()
	want := map[uint64]*raft.Log{}
	for _, first := range []uint64{1, 1 << 40, 1 << 62} {
		must(t, source.StoreLogs(numberedEntries(t, want, first, first+1)))
	}
	must(t, ImportLog(dir, source, source))
	imported := openLog(t, dir)
	wantEntries(t, imported, want, 10)
	for index := range want {
		must(t, imported.GetLog(index, new(raft.Log)))
	}
}
