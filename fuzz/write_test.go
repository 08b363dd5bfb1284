package fuzz

import (
	"bytes"
	"fmt"

	"github.com/gobftree/go-bftree/bftree"
)

// edit deletes a range if span is set, deletes a key if value is nil, and
// otherwise puts.
type edit struct {
	key, value []byte
	span       *bftree.Range
}

// method is the call that carries a write to the tree.
type method string

const (
	directly         method = "call"
	byCompareAndSwap method = "CompareAndSwap"
	byApply          method = "Apply"
	byBulkLoad       method = "BulkLoad"
)

// write is one atomic call.
type write struct {
	method method
	edits  []edit
	old    []byte // what CompareAndSwap expects
	swaps  bool   // whether it should find that
}

func put(key, value []byte) write { return single(edit{key: key, value: value}) }
func single(e edit) write         { return write{method: directly, edits: []edit{e}} }

func (e edit) String() string {
	if e.span != nil {
		return "delete " + briefRange(*e.span)
	}
	return brief(e.key) + "=" + brief(e.value)
}

func (w write) String() string {
	return fmt.Sprintf("%s of %d: %v", w.method, len(w.edits), w.edits[:min(3, len(w.edits))])
}

// loans hands out copies and later wipes them, which exposes a tree that keeps its
// arguments.
type loans [][]byte

func (l *loans) of(data []byte) []byte {
	*l = append(*l, bytes.Clone(data))
	return (*l)[len(*l)-1]
}

func (l *loans) ofRange(span bftree.Range) bftree.Range {
	return bftree.Range{Start: l.of(span.Start), End: l.of(span.End)}
}

func (l *loans) wipe() {
	for _, data := range *l {
		clear(data)
	}
	*l = (*l)[:0]
}

func (w write) run(tree *bftree.Tree) error {
	var loan loans
	defer loan.wipe()
	switch w.method {
	case byApply:
		return tree.Apply(w.batch())
	case byBulkLoad:
		return tree.BulkLoad(func(yield func(key, value []byte) bool) {
			for i := 0; i < len(w.edits) && yield(loan.of(w.edits[i].key), loan.of(w.edits[i].value)); i++ {
				loan.wipe()
			}
		})
	case byCompareAndSwap:
		swapped, err := tree.CompareAndSwap(loan.of(w.edits[0].key), loan.of(w.old), loan.of(w.edits[0].value))
		if err == nil && swapped != w.swaps {
			return fmt.Errorf("wrong answer: %v expecting %s returned %t", w, brief(w.old), swapped)
		}
		return err
	}
	switch e := w.edits[0]; {
	case e.span != nil:
		return tree.DeleteRange(loan.ofRange(*e.span))
	case e.value == nil:
		return tree.Delete(loan.of(e.key))
	default:
		return tree.Put(loan.of(e.key), loan.of(e.value))
	}
}

func (w write) batch() *bftree.Batch {
	var batch bftree.Batch
	var loan loans
	for _, e := range w.edits {
		switch {
		case e.span != nil:
			batch.DeleteRange(loan.ofRange(*e.span))
		case e.value == nil:
			batch.Delete(loan.of(e.key))
		default:
			batch.Put(loan.of(e.key), loan.of(e.value))
		}
		loan.wipe()
	}
	return &batch
}

// load returns the write that fills an empty tree with m.
func (m model) load() write {
	w := write{method: byBulkLoad}
	for _, r := range m {
		w.edits = append(w.edits, edit{key: r.key, value: r.value})
	}
	return w
}
