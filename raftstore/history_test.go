package raftstore

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/hashicorp/raft"

	"github.com/gobftree/go-bftree/bftree"
)

type verb int

const (
	verbGet verb = iota
	verbPut
	verbSwap
)

// A request is a call on one key. Each value is written once; "" means absent.
type request struct {
	verb            verb
	key, old, value string
}

type reply struct {
	value    string
	conflict bool
	unknown  bool // a write whose leader went away: it may take effect at any later time
}

// registers is the model: every key is a register with compare-and-swap.
var registers = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		byKey := map[string][]porcupine.Operation{}
		for _, operation := range history {
			key := operation.Input.(request).key
			byKey[key] = append(byKey[key], operation)
		}
		return slices.Collect(maps.Values(byKey))
	},
	Init: func() any { return "" },
	Step: func(current, input, output any) (bool, any) {
		in, out := input.(request), output.(reply)
		switch {
		case in.verb == verbGet:
			return out.value == current, current
		case in.verb == verbSwap && in.old != current:
			return out.conflict || out.unknown, current
		}
		return !out.conflict, in.value
	},
}

// A workload is a group of clients that record what they asked and were told.
type workload struct {
	cluster  *cluster
	clock    atomic.Int64
	answered atomic.Int64
	epoch    atomic.Int64 // clients use the keys of this epoch and the earlier ones
	done     atomic.Bool
	clients  sync.WaitGroup

	mu      sync.Mutex
	history []porcupine.Operation
}

const (
	clientCount  = 4
	keysPerEpoch = 8
)

func startWorkload(c *cluster, seed uint64) *workload {
	w := &workload{cluster: c}
	c.t.Cleanup(w.stop)
	for client := range clientCount {
		w.clients.Go(func() { w.runClient(client, rand.New(rand.NewPCG(seed, uint64(client)))) })
	}
	return w
}

func (w *workload) stop() {
	w.done.Store(true)
	w.clients.Wait()
}

// advance waits until count more requests have been answered.
func (w *workload) advance(count int64) {
	w.cluster.t.Helper()
	target := w.answered.Load() + count
	w.cluster.await("the clients", func() bool { return w.answered.Load() >= target })
}

// runClient writes the keys of the current epoch, and reads those of every epoch.
// So what a node missed is not overwritten before it is read there.
func (w *workload) runClient(client int, random *rand.Rand) {
	seen := map[string]string{}
	for serial := 0; !w.done.Load(); serial++ {
		in := request{verb: verb(random.IntN(3)), value: fmt.Sprint(client, "/", serial)}
		epoch := w.epoch.Load()
		if in.verb == verbGet && random.IntN(2) == 0 {
			epoch = random.Int64N(epoch + 1)
		}
		in.key = fmt.Sprint(epoch, "/", random.IntN(keysPerEpoch))
		in.old = seen[in.key]

		call := w.clock.Add(1)
		out, counts := w.send(in)
		operation := porcupine.Operation{ClientId: client, Input: in, Output: out, Call: call, Return: w.clock.Add(1)}
		switch {
		case !counts:
			time.Sleep(10 * time.Millisecond)
			continue
		case out.unknown:
			operation.Return = math.MaxInt64
		case in.verb == verbGet:
			seen[in.key] = out.value
		case !out.conflict:
			seen[in.key] = in.value
		}
		w.mu.Lock()
		w.history = append(w.history, operation)
		w.mu.Unlock()
		if !out.unknown {
			w.answered.Add(1)
		}
	}
}

// send makes one request. One that surely had no effect does not count.
func (w *workload) send(in request) (out reply, counts bool) {
	n := w.cluster.leader()
	if n == nil {
		return reply{}, false
	}
	if in.verb == verbGet {
		if n.wait(n.raft.Barrier(0)) != nil {
			return reply{}, false
		}
		value, err := n.fsm.Get([]byte(in.key))
		w.allow(err, bftree.ErrNotFound, bftree.ErrClosed)
		return reply{value: string(value)}, !errors.Is(err, bftree.ErrClosed)
	}

	var command Command
	if in.verb == verbSwap {
		command.Expect([]byte(in.key), nilIfEmpty([]byte(in.old)))
	}
	command.Put([]byte(in.key), []byte(in.value))
	data, err := command.MarshalBinary()
	w.allow(err)
	future := n.raft.Apply(data, 0)
	if err := n.wait(future); err != nil {
		return reply{unknown: true}, !errors.Is(err, raft.ErrNotLeader) && !errors.Is(err, raft.ErrLeadershipTransferInProgress)
	}
	err, _ = future.Response().(error)
	w.allow(err, ErrConflict)
	return reply{conflict: err != nil}, true
}

// allow fails the test for any error but the expected ones.
func (w *workload) allow(err error, expected ...error) {
	if err != nil && !slices.ContainsFunc(expected, func(e error) bool { return errors.Is(err, e) }) {
		w.cluster.t.Error("a client got:", err)
	}
}

const trailingLogs = 16

func TestClusterIsLinearizable(t *testing.T) {
	const seed, phase = 1, 20 * trailingLogs
	t.Log("seed", seed)
	c := startCluster(t)
	w := startWorkload(c, seed)
	w.advance(phase)

	// Stop the leader under writes, and drop the entries that it will need.
	first := c.awaitLeader()
	c.stop(first)
	missed := first.raft.LastIndex() + 1
	w.epoch.Add(1)
	w.advance(phase)
	w.epoch.Add(1)
	w.advance(phase)
	for _, n := range c.running() {
		c.await("the log to be truncated", func() bool {
			_ = n.raft.Snapshot().Error() // or try again
			oldest, err := n.logs.FirstIndex()
			must(t, err)
			return oldest > missed
		})
	}

	// It can only come back by snapshot. Then make it the one that answers.
	back := c.start(first.id)
	c.await("the snapshot to be installed", func() bool { return back.restores.Load() > 0 })
	for range 2 {
		c.await("the restored node to lead", func() bool {
			n := c.awaitLeader()
			if n != back {
				_ = n.wait(n.raft.LeadershipTransferToServer(back.id.server().ID, back.id.server().Address)) // or try again
			}
			return n == back
		})
		w.advance(phase)

		// A plain restart replays entries that the state already has.
		c.stop(back)
		back = c.start(back.id)
		w.advance(phase)
	}
	w.stop()

	wantConverged(c)
	checkHistory(t, w.history)
}

func wantConverged(c *cluster) {
	c.await("the nodes to reach one index", func() bool {
		n := c.awaitLeader()
		if n.wait(n.raft.Barrier(0)) != nil {
			return false
		}
		indexes := map[uint64]bool{}
		for _, n := range c.running() {
			index, err := n.fsm.AppliedIndex()
			must(c.t, err)
			indexes[index] = true
		}
		return len(indexes) == 1
	})
	nodes := c.running()
	want, err := readState(nodes[0].fsm, bftree.Range{})
	must(c.t, err)
	index, err := nodes[0].fsm.AppliedIndex()
	must(c.t, err)
	for _, n := range nodes[1:] {
		wantState(c.t, n.fsm, want, index)
	}
}

func checkHistory(t *testing.T, history []porcupine.Operation) {
	var swaps, conflicts, unknown, reads int
	for _, operation := range history {
		switch in, out := operation.Input.(request), operation.Output.(reply); {
		case out.unknown:
			unknown++
		case out.conflict:
			conflicts++
		case in.verb == verbSwap:
			swaps++
		case out.value != "":
			reads++
		}
	}
	t.Logf("%d operations: %d swaps, %d conflicts, %d of unknown outcome", len(history), swaps, conflicts, unknown)
	if swaps == 0 || conflicts == 0 || reads == 0 {
		t.Fatal("the history lacks a kind of operation")
	}
	if !porcupine.CheckOperations(registers, history) {
		t.Fatal("the history is not linearizable")
	}
}

func TestModelRefusesWrongHistories(t *testing.T) {
	put := porcupine.Operation{Input: request{verb: verbPut, value: "1"}, Output: reply{}, Call: 1, Return: 2}
	for name, then := range map[string]porcupine.Operation{
		"lost write":     {Input: request{verb: verbGet}, Output: reply{}},
		"false swap":     {Input: request{verb: verbSwap, old: "0", value: "2"}, Output: reply{}},
		"false conflict": {Input: request{verb: verbSwap, old: "1", value: "2"}, Output: reply{conflict: true}},
	} {
		then.Call, then.Return = 3, 4
		if porcupine.CheckOperations(registers, []porcupine.Operation{put, then}) {
			t.Errorf("a %s passed", name)
		}
	}
}
