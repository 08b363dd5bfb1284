package tree

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/gobftree/go-bftree/internal/base/fault"
	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/engine/index"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/internal/record/keyspace"
	"github.com/gobftree/go-bftree/mapping"
)

// A write that has been logged must reach the tree, even where a page is damaged. So the tree can
// give up such a page, and put lost leaves in its place. A lost leaf takes writes and splits with no
// read, and any key for which it has no record gives ErrCorrupt. A range delete ends it.

// Lost reports whether the records that the leaf had on disk are lost.
func (l *Leaf) Lost() bool { return l.disk.Location == disk.Lost }

// DamageIn adds to an ErrCorrupt the keys that it concerns. It returns any other err as it is.
func DamageIn(span record.Span, err error) error {
	if !errors.Is(err, fault.ErrCorrupt) {
		return err
	}
	return fmt.Errorf("%w; it affects %s", err, keyspace.Describe(span.Clone()))
}

// DamageAt is DamageIn for one key.
func DamageAt(key []byte, err error) error {
	if err == nil || !errors.Is(err, fault.ErrCorrupt) {
		return err
	}
	return DamageIn(record.Span{Low: bytes.Clone(key), High: append(bytes.Clone(key), 0)}, err)
}

// GiveUpNode puts one lost leaf in the place of the subtree for key, if its node is damaged. The
// caller holds no latch.
func (t *Tree) GiveUpNode(key []byte) error {
	_, stub := t.root.Load().Find(key)
	if stub == nil {
		return nil
	}
	damage := t.load(stub, false)
	if !errors.Is(damage, fault.ErrCorrupt) {
		return damage
	}
	var l Leaf
	if err := t.NewLeaf(&l); err != nil {
		return err
	}
	t.structure.Lock()
	defer t.structure.Unlock()
	root, ref := t.root.Load(), stub.Stub()
	if !root.Has(stub) {
		t.FreeLeaf(&l)
		return nil
	}
	defer l.Unlatch(Exclusive)
	t.Guard.Logger.Warn("a damaged index node was given up", "error", damage)
	t.Leaks.Add(1)
	t.cuts.AddLeaf(l.ForCut())
	t.fill(&l, &Contents{Disk: mapping.Leaf{Location: disk.Lost}}, t.cuts.Epoch())
	node := index.NewNode([]index.Child{{Low: stub.Low(), Leaf: l.ID}})
	for node.Height() < stub.Height() {
		node = index.NewNode([]index.Child{{Low: stub.Low(), Node: node}})
	}
	t.publishLocked(t.structure.editor.Swap(root, stub, node, false))
	t.Counters.add(ref.Totals, -1)
	t.Counters.Leaves.Add(1)
	t.Counters.ValueSlots.Add(int64(ref.LeafSlots + ref.IndexSlots)) // as the next Open would count them
	return nil
}
