package workload

import (
	"math/rand/v2"
	"time"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/internal/testkit/model"
)

// Generator draws keys, values, writes and options. Each Generator favours a few key shapes and
// value sizes, because an even mixture would never fill a leaf with one kind.
//
// A Generator is not safe for concurrent use. Give each goroutine a Fork.
type Generator struct {
	*rand.Rand

	// Spaces are the key spaces that writes go to: model.Own, and then some buckets.
	Spaces []string
	// Secret is the store's EncryptionKey, or nil.
	Secret []byte
	// Immortal keeps Edit from giving any key a deadline.
	Immortal bool
	// Now reads the caller's clock. While Now is nil, no deadline passes during a run.
	Now func() time.Time
	// Adjust, if it is set, changes each set of options that Options has drawn.
	Adjust func(*bftree.Options)

	shapes []keyShape
	sizes  []int    // upper bounds of the length of a value
	pool   *keyPool // nil unless LimitKeys was called
}

// NewGenerator returns the generator of a seed. Two seeds in three encrypt their store.
func NewGenerator(seed uint64) *Generator {
	g := &Generator{Rand: rand.New(rand.NewPCG(seed, 0))}
	if seed%3 != 1 {
		g.Secret = Noise[seed%1000:][:32]
	}
	for range 1 + g.IntN(3) {
		g.shapes = append(g.shapes, Pick(g, keyShapes...))
		g.sizes = append(g.sizes, Pick(g, 8, 40, 40, 200, 200, 600, 1500))
	}
	g.Spaces = []string{model.Own, g.bucketName(), g.bucketName(), g.bucketName()}
	return g
}

// Fork returns another generator for the same store, with the same Secret and Now. After
// LimitKeys, the fork also has the same keys and Spaces, so that the two generators contend.
func (g *Generator) Fork(seed uint64) *Generator {
	forked := NewGenerator(seed)
	forked.Secret, forked.Now = g.Secret, g.Now
	if g.pool != nil {
		forked.pool, forked.Spaces = g.pool, g.Spaces
	}
	return forked
}

// Pick draws one of the choices.
func Pick[T any](g *Generator, choices ...T) T { return choices[g.IntN(len(choices))] }

// OneIn returns true one time in n.
func (g *Generator) OneIn(n int) bool { return g.IntN(n) == 0 }
