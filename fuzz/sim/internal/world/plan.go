package world

import (
	"fmt"
	"slices"
	"time"

	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// A plan is what a seed draws for its whole run. Each plan leaves some features out and favours
// others, because an even mixture reaches few extremes (Groce and others, "Swarm Testing", 2012).
type plan struct {
	keys      model.Records // in order, with no values
	hotKeys   int
	valueSize int // the most bytes of an ordinary value
	// One value in so many is too long for a leaf, and one put in so many has a deadline. Zero is none.
	largeOneIn, deadlineOneIn int
	longestNap                time.Duration // zero if nobody sleeps
	inMemory, compress        bool
	lives                     int
}

// notes is a bucket that callbacks write through the Tree, and that no Update reads.
const notes = "notes"

// drawPlan also limits the keys and the buckets of g.
func drawPlan(g *workload.Generator) *plan {
	p := &plan{
		hotKeys:       workload.Pick(g, 0, 1, 2, 4, 8),
		valueSize:     workload.Pick(g, 10, 100, 600, 1500, 1500),
		largeOneIn:    workload.Pick(g, 0, 0, 2, 10, 40),
		deadlineOneIn: workload.Pick(g, 0, 0, 0, 1, 3, 10),
		longestNap:    workload.Pick(g, 0, 0, 20*time.Millisecond, 400*time.Millisecond),
		compress:      g.OneIn(3),
		inMemory:      g.OneIn(16),
		lives:         2 + g.IntN(3),
	}
	if p.inMemory {
		p.lives = 1
	}
	g.Immortal = true // The clients draw deadlines that fit the length of a run.
	g.Spaces = g.Spaces[:workload.Pick(g, 1, 1, 2, 3)]
	count := workload.Pick(g, 8, 30, 100, 300, 500)
	g.LimitKeys(count, p.hotKeys)
	for range 8 * count {
		p.keys.Put(g.NewKey(), nil)
	}
	return p
}

func (p *plan) String() string {
	return fmt.Sprintf("%d keys, %d of them hot; values of up to %d bytes, %s large, %s with a deadline; naps of up to %v",
		len(p.keys), p.hotKeys, p.valueSize, share(p.largeOneIn), share(p.deadlineOneIn), p.longestNap)
}

func share(oneIn int) string {
	if oneIn == 0 {
		return "none"
	}
	return fmt.Sprintf("one in %d", oneIn)
}

// An action is something that a client can do. Its weight says how often, unless a life changes that.
type action struct {
	name   string
	weight int
	do     func(*client)
}

// allActions returns every action. A feature joins the simulator by adding one.
func allActions() []action {
	return []action{
		{"write", 40, (*client).writeOne},
		{"write neighbours", 6, (*client).writeNeighbours},
		{"compare and swap", 8, (*client).compareAndSwap},
		{"batch", 12, (*client).applyBatch},
		{"delete range", 3, (*client).deleteRange},
		{"bulk load", 1, (*client).eraseAndLoad},
		{"read", 40, (*client).readTree},
		{"walk", 8, (*client).walkTree},
		{"update", 20, (*client).update},
		{"begin", 6, (*client).beginAndCommit},
		{"view", 12, (*client).view},
		{"snapshot", 4, (*client).takeSnapshot},
		{"shared reader", 1, (*client).openShared},
		{"old reader", 12, (*client).useOldReader},
		{"backup", 1, (*client).backup},
		{"stream", 1, (*client).stream},
		{"checkpoint", 4, (*client).makeDurable},
		{"compact", 2, (*client).compact},
		{"check", 1, (*client).check},
		{"stats", 4, (*client).stats},
		{"nap", 3, (*client).nap},
		{"clock jump", 2, (*client).jumpClock},
		{"crash", 2, (*client).crash},
		{"disk fault", 4, (*client).harmDisk},
	}
}

// drawActions returns a list in which each action stands as often as it is to be drawn. One life in
// three keeps to a few actions, which then meet each other all the time.
func drawActions(g *workload.Generator) []action {
	var weighted, drawn []action
	for _, a := range allActions() {
		weighted = append(weighted, slices.Repeat([]action{a}, a.weight)...)
		drawn = append(drawn, slices.Repeat([]action{a}, a.weight*workload.Pick(g, 0, 1, 1, 1, 4))...)
	}
	if len(drawn) > 0 && !g.OneIn(3) {
		return drawn
	}
	few := []action{workload.Pick(g, allActions()...)}
	for range 2 + g.IntN(4) {
		few = append(few, slices.Repeat([]action{workload.Pick(g, weighted...)}, 1+g.IntN(8))...)
	}
	return few
}
