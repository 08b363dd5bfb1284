package index

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/internal/disk"
	"github.com/gobftree/go-bftree/internal/record"
	"github.com/gobftree/go-bftree/mapping"
)

// nodesOf returns n and all nodes below it, stubs included, parents first.
func nodesOf(n *Node) []*Node {
	nodes := []*Node{n}
	for _, child := range n.children {
		nodes = append(nodes, nodesOf(child)...)
	}
	return nodes
}

// pagedIndex is an index whose evicted nodes are kept by the stubs that stand for them.
type pagedIndex struct {
	Editor
	root    *Node
	evicted map[*Node]*Node
}

func newPagedIndex(m model) *pagedIndex {
	p := &pagedIndex{Editor: Editor{Fanout: 4}, evicted: map[*Node]*Node{}}
	p.root = p.rootOf(m)
	return p
}

func (p *pagedIndex) evict(n *Node, sameCopy bool) {
	stub := NewStub(n.Low(), disk.NodeRef{Height: uint8(n.Height())})
	p.root, p.evicted[stub] = p.Swap(p.root, n, stub, sameCopy), n
}

func (p *pagedIndex) load(key []byte) {
	for _, stub := p.root.Find(key); stub != nil; _, stub = p.root.Find(key) {
		p.root = p.Swap(p.root, stub, p.evicted[stub], true)
	}
}

func (p *pagedIndex) sweep(from []byte) (visited []*Node) {
	p.root.Sweep(from, func(n *Node) bool {
		visited = append(visited, n)
		return true
	})
	return visited
}

// sixteenLeaves make a root with four bottom nodes.
func sixteenLeaves() *pagedIndex {
	m := model{{}}
	for i := range byte(15) {
		m = append(m, Child{Low: []byte{i + 1}, Leaf: mapping.PageID(i + 1)})
	}
	return newPagedIndex(m)
}

func TestAStubStandsInTheWayOfItsKeysOnly(t *testing.T) {
	p := sixteenLeaves()
	before, node := p.root, p.root.children[1]
	p.evict(node, true)
	var span record.Span
	_, stub := p.root.Locate([]byte{8}, record.Backward, &span)
	if p.evicted[stub] != node || !bytes.Equal(span.Low, []byte{4}) || !bytes.Equal(span.High, []byte{8}) {
		t.Fatalf("the walk met %v over %v", stub, span)
	}
	if id, stub := p.root.Find([]byte{8}); id != 8 || stub != nil {
		t.Errorf("the key after the stub gave %d, %v", id, stub)
	}
	if p.root.Has(node) || !p.root.Has(stub) || !before.Has(node) || len(slices.Collect(p.root.Path([]byte{5}))) != 1 {
		t.Error("Has or Path is wrong about the evicted node")
	}
}

func TestSwapDropsThePathOnlyForANewCopy(t *testing.T) {
	p := sixteenLeaves()
	root, node := p.root.Stored(), p.root.children[2]
	if p.evict(p.root.children[1], true); len(p.Dropped()) > 0 || p.root.Stored() != root {
		t.Error("the eviction of an unchanged node dropped a copy")
	}
	p.evict(node, false)
	if !slices.Equal(p.Dropped(), []*Stored{root, node.Stored()}) || p.root.Stored() == root || len(p.Dropped()) > 0 {
		t.Error("want the changed node and the root dropped, once")
	}
}

func TestSweepGivesSearchedNodesASecondChance(t *testing.T) {
	p := sixteenLeaves()
	bottom := p.root.children
	if visited := p.sweep(nil); len(visited) > 0 {
		t.Fatalf("the first sweep visited %d new nodes", len(visited))
	}
	p.root.Find([]byte{9})
	if !slices.Equal(p.sweep([]byte{5}), []*Node{bottom[1], bottom[3]}) || !slices.Equal(p.sweep(nil), bottom) {
		t.Error("want the searched node passed over by exactly one sweep")
	}
}

func TestEditsAmongStubsKeepLeavesWeightsAndCopies(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			m := drawLeaves(random, record.Span{}, 200)
			p := newPagedIndex(m)
			for range 200 {
				if nodes := p.sweep(nil); len(nodes) > 0 {
					p.evict(nodes[random.IntN(len(nodes))], true)
				}
				from := random.IntN(len(m))
				to := min(from+1+random.IntN(6), len(m))
				for _, l := range m[from:to] {
					p.load(l.Low)
				}
				before, leaves := p.root, drawLeaves(random, m.span(from, to), 1+random.IntN(12))
				p.root = p.Replace(before, m.span(from, to), leaves)
				m = slices.Replace(m, from, to, leaves...)
				p.verifyEdit(t, before)
			}
			for _, l := range m {
				p.load(l.Low)
			}
			if m.verify(t, random, p.root); len(p.evicted) == 0 {
				t.Fatal("no node was evicted")
			}
		})
	}
}

// verifyEdit checks the weight, and that each copy of the old index was either kept or dropped.
func (p *pagedIndex) verifyEdit(t *testing.T, before *Node) {
	t.Helper()
	kept, weight, dropped := map[*Stored]bool{}, int64(0), p.Dropped()
	for _, n := range nodesOf(p.root) {
		kept[n.stored], weight = true, weight+n.ownWeight()
	}
	if p.root.Weight() != weight {
		t.Fatalf("the weight is %d, and the nodes sum to %d", p.root.Weight(), weight)
	}
	for _, n := range nodesOf(before) {
		if n.stub == nil && kept[n.stored] == slices.Contains(dropped, n.stored) {
			t.Fatalf("the node at %q, of height %d: kept and dropped are both %v", n.low, n.height, kept[n.stored])
		}
	}
}
