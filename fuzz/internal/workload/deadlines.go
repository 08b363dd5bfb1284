package workload

import (
	"time"

	"github.com/gobftree/go-bftree/internal/testkit/model"
)

const (
	// tick is the unit of deadlines. A fake clock also moves while the store waits for a timer
	// of its own, but by much less than a tick.
	tick = 10 * time.Second

	// LongestLife is the number of ticks after which every deadline but FarAhead has passed.
	LongestLife = 3
)

// FarAhead is a deadline that no run reaches.
var FarAhead = time.Date(2500, 1, 1, 0, 0, 0, 1, time.UTC)

// InTicks returns the time of a later tick. With ticks at 1, that is the first tick after now.
func InTicks(now time.Time, ticks int) time.Time {
	return now.Truncate(tick).Add(time.Duration(ticks) * tick)
}

// deadline draws the deadline of a put. Most puts get none.
func (g *Generator) deadline() time.Time {
	switch {
	case !g.OneIn(5), g.Immortal:
		return time.Time{}
	case g.Now == nil:
		return FarAhead
	}
	now := g.Now()
	return Pick(g, model.LongAgo, FarAhead, InTicks(now, 1), InTicks(now, 1), InTicks(now, 2), InTicks(now, LongestLife))
}

// Expiring draws puts with deadlines, of which the first expires at the next tick. Now must be set.
func (g *Generator) Expiring(m model.Records) Write {
	now := g.Now()
	w := Write{Method: Pick(g, ByApply, ByUpdate, ByCommit)}
	for range g.IntN(20) {
		key := g.Key(m)
		w.Edits = append(w.Edits, model.Edit{Key: key, Value: g.Value(key), Expires: InTicks(now, 1+g.IntN(LongestLife))})
	}
	first := model.Edit{Key: g.expiringKey(), Value: Pick(g, g.text(100), g.LargeValue()), Expires: InTicks(now, 1)}
	if len(w.Edits) < 4 {
		return Single(first)
	}
	w.Edits = append([]model.Edit{first}, w.Edits...)
	return w
}

// expiringKey draws a key with a word in it that a test can search the store's files for.
// After LimitKeys it draws one of the limited keys instead.
func (g *Generator) expiringKey() []byte {
	if g.pool != nil {
		return g.NewKey()
	}
	return Numbered([]byte("expiring"), g.IntN(100))
}
