package main

import (
	"errors"
	"io"
	"path/filepath"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/gobftree/go-bftree/raftstore"
)

// A node is one member of the cluster. A real program runs one in each process.
type node struct {
	id        raft.ServerID
	transport *raft.NetworkTransport
	fsm       *raftstore.FSM
	raft      *raft.Raft
	closers   []func() error // in the order of opening
}

// listen gives a node its address: a free port on the loopback interface.
func listen(id raft.ServerID) (*node, error) {
	transport, err := raft.NewTCPTransport("127.0.0.1:0", nil, 2, 5*time.Second, io.Discard)
	if err != nil {
		return nil, err
	}
	return &node{id: id, transport: transport, closers: []func() error{transport.Close}}, nil
}

// start opens the node's stores under dir and joins the other members.
func (n *node) start(dir string, members raft.Configuration) error {
	logs, err := raftstore.OpenLog(filepath.Join(dir, "log"), nil)
	if err != nil {
		return err
	}
	n.closers = append(n.closers, logs.Close)
	if n.fsm, err = raftstore.OpenFSM(filepath.Join(dir, "state"), nil); err != nil {
		return err
	}
	n.closers = append(n.closers, n.fsm.Close)
	snapshots, err := raft.NewFileSnapshotStore(dir, 2, io.Discard)
	if err != nil {
		return err
	}

	config := raft.DefaultConfig()
	config.LocalID = n.id
	config.LogOutput = io.Discard
	if config.NoSnapshotRestoreOnStart, err = n.fsm.Covers(snapshots); err != nil {
		return err
	}
	err = raft.BootstrapCluster(config, logs, logs, snapshots, n.transport, members)
	if err != nil && !errors.Is(err, raft.ErrCantBootstrap) { // which means: not the first start
		return err
	}
	if n.raft, err = raft.NewRaft(config, n.fsm, logs, logs, snapshots, n.transport); err != nil {
		return err
	}
	n.closers = append(n.closers, func() error { return n.raft.Shutdown().Error() })
	return nil
}

// stop shuts Raft down and then closes the stores. A second call does nothing.
func (n *node) stop() (err error) {
	for _, closer := range slices.Backward(n.closers) {
		err = errors.Join(err, closer())
	}
	n.closers = nil
	return err
}

// write replicates a command. The node must be the leader.
func (n *node) write(command *raftstore.Command) error {
	data, err := command.MarshalBinary()
	if err != nil {
		return err
	}
	future := n.raft.Apply(data, 0)
	if err := future.Error(); err != nil {
		return err // from Raft: the command may yet be committed
	}
	err, _ = future.Response().(error) // from the state machine
	return err
}

// read is linearizable: it sees every write acknowledged so far, by any leader.
func (n *node) read(key []byte) ([]byte, error) {
	if err := n.raft.Barrier(0).Error(); err != nil {
		return nil, err
	}
	return n.fsm.Get(key)
}
