// Command example runs a cluster of three nodes on 127.0.0.1. It writes, stops the
// leader, and reads through the next one. Then it removes its files and exits.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"time"

	"github.com/hashicorp/raft"

	"github.com/gobftree/go-bftree/raftstore"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, log.New(os.Stdout, "", 0))
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "example:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out *log.Logger) (err error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	dir, err := os.MkdirTemp("", "raftstore-example-")
	if err != nil {
		return err
	}
	var nodes cluster
	defer func() {
		for _, n := range nodes {
			err = errors.Join(err, n.stop())
		}
		err = errors.Join(err, os.RemoveAll(dir))
	}()

	var members raft.Configuration
	for _, id := range []raft.ServerID{"node1", "node2", "node3"} {
		n, err := listen(id)
		if err != nil {
			return err
		}
		nodes = append(nodes, n)
		members.Servers = append(members.Servers, raft.Server{ID: id, Address: n.transport.LocalAddr()})
		out.Println(id, "listens on", n.transport.LocalAddr())
	}
	for _, n := range nodes {
		if err := n.start(filepath.Join(dir, string(n.id)), members); err != nil {
			return err
		}
	}
	return failOver(ctx, nodes, out)
}

// failOver shows that a write outlives the leader that took it.
func failOver(ctx context.Context, nodes cluster, out *log.Logger) error {
	key := []byte("greeting")
	var command raftstore.Command
	command.Put(key, []byte("hello"))
	leader, err := nodes.onLeader(ctx, func(n *node) error { return n.write(&command) })
	if err != nil {
		return err
	}
	out.Printf("%s leads, and writes %s = hello", leader.id, key)

	if err := leader.stop(); err != nil {
		return err
	}
	out.Println(leader.id, "stops")

	var value []byte
	leader, err = nodes.onLeader(ctx, func(n *node) (err error) {
		value, err = n.read(key)
		return err
	})
	if err != nil {
		return err
	}
	out.Printf("%s leads, and reads %s = %s", leader.id, key, value)
	return nil
}

type cluster []*node

// onLeader waits for a leader and runs request on it, again if the leader changes
// meanwhile. So the request must be safe to repeat.
func (c cluster) onLeader(ctx context.Context, request func(*node) error) (*node, error) {
	for {
		for _, n := range c {
			if n.raft.State() != raft.Leader {
				continue
			}
			if err := request(n); !errors.Is(err, raft.ErrNotLeader) && !errors.Is(err, raft.ErrLeadershipLost) {
				return n, err
			}
		}
		select {
		case <-ctx.Done():
			return nil, fmt.Errorf("waiting for a leader: %w", context.Cause(ctx))
		case <-time.After(20 * time.Millisecond):
		}
	}
}
