package engine

import (
	"github.com/gobftree/go-bftree/internal/buffer"
	"github.com/gobftree/go-bftree/internal/index"
	"github.com/gobftree/go-bftree/internal/manifest"
	"github.com/gobftree/go-bftree/internal/space"
	"github.com/gobftree/go-bftree/mapping"
	"github.com/gobftree/go-bftree/minipage"
)

// Loader is the manifest.Visitor that makes an Engine from a checkpoint. Given no
// items, it makes an empty one.
type Loader struct {
	engine *Engine
	index  index.Builder
}

// NewLoader starts an engine.
func NewLoader(config Config) *Loader {
	e := newEngine(config)
	// A join would change the fences of mini-pages that are yet to come.
	e.loading = true
	return &Loader{engine: e}
}

// Leaf adds the next leaf.
func (ld *Loader) Leaf(low []byte, disk mapping.Leaf) error {
	e := ld.engine
	id, err := e.table.Alloc()
	if err != nil {
		return err
	}
	if disk.Slot != 0 && !e.leaves.Space.Commit(space.One(disk.Slot), 0) {
		return manifest.ErrMalformed
	}
	e.table.Entry(id).Leaf = disk
	e.Counters.LeafPayload.Add(int64(disk.Fill) * mapping.FillUnit)
	ld.index.Add(low, id)
	return nil
}

// Extent adds slots of large values.
func (ld *Loader) Extent(run space.Run) error {
	if !ld.engine.values.Space.Commit(run, 0) {
		return manifest.ErrMalformed
	}
	return nil
}

func (ld *Loader) finishIndex() error {
	e := ld.engine
	if e.root.Load() != nil {
		return nil
	}
	if e.table.Len() == 0 {
		if err := ld.Leaf(nil, mapping.Leaf{}); err != nil {
			return err
		}
	}
	e.root.Store(ld.index.Root())
	return nil
}

// Changes adds the dirty records of a leaf, and may change the page.
func (ld *Loader) Changes(page minipage.Page) error {
	if err := ld.finishIndex(); err != nil {
		return err
	}
	for {
		short, err := ld.engine.restore(page)
		if short == 0 || err != nil {
			return err
		}
		if err := ld.engine.reclaim(short); err != nil {
			return err
		}
	}
}

func (e *Engine) restore(page minipage.Page) (shortage, error) {
	var l leaf
	e.latch(&l, page.Low(), exclusive)
	defer l.unlatch(exclusive)
	w := getWorkshop(e)
	defer w.put()
	j := w.newJob(&l, page.Low())
	if l.mini != nil || !page.HasFences(j.span().Low, j.span().High) {
		return 0, manifest.ErrMalformed
	}
	if l.disk.Slot == 0 {
		page.MarkWhole()
	}
	if page.Used() <= int(e.traits.Largest) {
		return e.adopt(&l, page, minipage.All, page.Used(), 0, buffer.Normal), nil
	}
	// The page comes from a buffer with larger blocks. Merge it from where it is.
	j.run[0].mini, j.keep = page, keepNone
	return 0, w.write(buffer.Normal)
}

// Finish returns the engine, ready for Replay and then Start.
func (ld *Loader) Finish() (*Engine, error) {
	ld.engine.loading = false
	return ld.engine, ld.finishIndex()
}
