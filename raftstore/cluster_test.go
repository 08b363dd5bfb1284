package raftstore

import (
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/raft"
)

// A cluster is three nodes that talk over TCP on 127.0.0.1. A node's Raft address
// is its name, and each start takes a free port, so no port is ever wanted back.
type cluster struct {
	t     *testing.T
	dir   string
	nodes [3]atomic.Pointer[node] // nil while stopped
}

type nodeID int

func (id nodeID) String() string  { return fmt.Sprint("node", int(id)) }
func (id nodeID) Network() string { return "tcp" }

func (id nodeID) server() raft.Server {
	return raft.Server{ID: raft.ServerID(id.String()), Address: raft.ServerAddress(id.String())}
}

// A node is one run of a member, from start to stop.
type node struct {
	id       nodeID
	port     net.Listener
	logs     *LogStore
	fsm      *FSM
	raft     *raft.Raft
	restores atomic.Int32
	stopped  chan struct{}
}

// A countingFSM counts the snapshots that Raft restores.
type countingFSM struct {
	*FSM
	restores *atomic.Int32
}

func (f countingFSM) Restore(source io.ReadCloser) error {
	err := f.FSM.Restore(source)
	if err == nil {
		f.restores.Add(1)
	}
	return err
}

// A link is the raft.StreamLayer of one node.
type link struct {
	net.Listener
	id      nodeID
	cluster *cluster
}

func (l link) Addr() net.Addr { return l.id }

func (l link) Dial(address raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	for _, n := range l.cluster.running() {
		if n.id.server().Address == address {
			return net.DialTimeout("tcp", n.port.Addr().String(), timeout)
		}
	}
	return nil, fmt.Errorf("%s is stopped", address)
}

func startCluster(t *testing.T) *cluster {
	c := &cluster{t: t, dir: t.TempDir()}
	t.Cleanup(func() {
		for _, n := range c.running() {
			c.stop(n)
		}
	})
	for id := range c.nodes {
		c.start(nodeID(id))
	}
	return c
}

func (c *cluster) start(id nodeID) *node {
	dir := filepath.Join(c.dir, id.String())
	n := &node{id: id, stopped: make(chan struct{})}
	var err error
	n.logs, err = OpenLog(filepath.Join(dir, "log"), smallCache)
	must(c.t, err)
	n.fsm, err = OpenFSM(filepath.Join(dir, "state"), smallCache)
	must(c.t, err)
	snapshots, err := raft.NewFileSnapshotStore(dir, 2, io.Discard)
	must(c.t, err)
	n.port, err = net.Listen("tcp", "127.0.0.1:0")
	must(c.t, err)
	transport := raft.NewNetworkTransport(link{n.port, id, c}, 2, 3*time.Second, io.Discard)

	config := raft.DefaultConfig()
	config.LocalID = id.server().ID
	config.LogOutput = io.Discard
	config.HeartbeatTimeout = config.LeaderLeaseTimeout
	config.ElectionTimeout = config.LeaderLeaseTimeout
	config.TrailingLogs = trailingLogs
	config.NoSnapshotRestoreOnStart, err = n.fsm.Covers(snapshots)
	must(c.t, err)
	members := raft.Configuration{Servers: []raft.Server{nodeID(0).server(), nodeID(1).server(), nodeID(2).server()}}
	if err := raft.BootstrapCluster(config, n.logs, n.logs, snapshots, transport, members); !errors.Is(err, raft.ErrCantBootstrap) {
		must(c.t, err)
	}
	n.raft, err = raft.NewRaft(config, countingFSM{n.fsm, &n.restores}, n.logs, n.logs, snapshots, transport)
	must(c.t, err)
	n.restores.Store(0) // count only those that come from a leader
	c.nodes[id].Store(n)
	return n
}

func (c *cluster) stop(n *node) {
	c.nodes[n.id].Store(nil)
	err := n.raft.Shutdown().Error() // closes the transport too
	close(n.stopped)
	must(c.t, errors.Join(err, n.fsm.Close(), n.logs.Close()))
}

func (c *cluster) running() (nodes []*node) {
	for i := range c.nodes {
		if n := c.nodes[i].Load(); n != nil {
			nodes = append(nodes, n)
		}
	}
	return nodes
}

// leader returns a node that takes itself for the leader, or nil.
func (c *cluster) leader() *node {
	for _, n := range c.running() {
		if n.raft.State() == raft.Leader {
			return n
		}
	}
	return nil
}

func (c *cluster) awaitLeader() (n *node) {
	c.await("a leader", func() bool { n = c.leader(); return n != nil })
	return n
}

// await waits for a condition. Its limit only turns a hang into a message.
func (c *cluster) await(what string, condition func() bool) {
	c.t.Helper()
	for start := time.Now(); !condition(); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > 2*time.Minute {
			c.t.Fatal("gave up waiting for", what)
		}
	}
}

// wait is future.Error, except that it returns when the node stops: Raft abandons
// the futures that are queued for the state machine then.
func (n *node) wait(future raft.Future) error {
	result := make(chan error, 1)
	go func() { result <- future.Error() }()
	select {
	case err := <-result:
		return err
	case <-n.stopped:
		return raft.ErrRaftShutdown
	}
}
