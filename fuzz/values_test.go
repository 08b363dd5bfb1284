package fuzz

import (
	"bytes"
	"slices"
	"testing"

	"github.com/gobftree/go-bftree/bftree"
	"github.com/gobftree/go-bftree/fuzz/internal/workload"
	"github.com/gobftree/go-bftree/internal/testkit/model"
	"github.com/gobftree/go-bftree/internal/vfs"
)

// plainGenerator is NewGenerator for a store that is not encrypted.
func plainGenerator(seed uint64) *workload.Generator {
	g := workload.NewGenerator(seed)
	g.Secret = nil
	return g
}

// probeDictionary writes a value that shrinks by half only if the tree has a dictionary.
func (t *tally) probeDictionary(tree *bftree.Tree, run func(workload.Write) error) error {
	before, value := tree.Stats().BytesSaved, slices.Concat(workload.Phrases[:8]...)
	err := run(workload.Put([]byte("probe"), value))
	if tree.Stats().BytesSaved-before > uint64(len(value)/2) {
		t.add("dictionary", 1)
	}
	return err
}

// addSharedSlots counts a tree whose values that do not compress take fewer slots than
// they would each by itself.
func (t *tally) addSharedSlots(tree *bftree.Tree, c model.Contents) {
	var alone int64
	for _, m := range c {
		for _, r := range m {
			if len(r.Value) >= 2<<10 && !isProse(r.Value) {
				alone += int64(len(r.Value)+vfs.PageSize-1) &^ (vfs.PageSize - 1)
			}
		}
	}
	if tree.Stats().ValueBytes < alone {
		t.add("shared slots", 1)
	}
}

func isProse(data []byte) bool {
	return slices.ContainsFunc(workload.Phrases, func(phrase []byte) bool { return bytes.Contains(data[:200], phrase) })
}

// wantNoPlaintext searches the files of an encrypted store for values and keys.
func wantNoPlaintext(t *testing.T, point crashPoint) {
	dirs := []string{"/store", "/fast"}
	if point.backupDir != "" {
		dirs = append(dirs, "/"+point.backupDir)
	}
	for _, dir := range dirs {
		for _, name := range filesOf(point.image, dir) {
			data := readFile(t, point.image, name)
			for _, secret := range [][]byte{workload.Phrases[0], workload.Phrases[1], []byte("document"), []byte("expiring")} {
				if bytes.Contains(data, secret) {
					t.Fatalf("%s\n%s has %q in the clear", point.story, name, secret)
				}
			}
		}
	}
}

var (
	stepOpenCompressed = step{"Open", func(s *session) error {
		defer alwaysCompress(s.Generator)()
		return s.open()
	}}
	stepDocuments = step{"Apply", func(s *session) error {
		if err := s.write(workload.Erase(s.state)); err != nil {
			return err
		}
		return s.write(s.Documents())
	}}
	stepPack = step{"Compact", func(s *session) error {
		err := s.tree.Compact(s.t.Context())
		s.reached.addSharedSlots(s.tree, s.state)
		return err
	}}
	stepProbe = step{"a write", func(s *session) error { return s.reached.probeDictionary(s.tree, s.write) }}
)

// alwaysCompress sets Compress in the options that are drawn until undo is called.
func alwaysCompress(g *workload.Generator) (undo func()) {
	adjust := g.Adjust
	g.Adjust = func(options *bftree.Options) {
		options.Compress = true
		if adjust != nil {
			adjust(options)
		}
	}
	return func() { g.Adjust = adjust }
}

func (d *differential) putDocuments() {
	if d.write(d.Documents()); d.OneIn(2) {
		d.compact()
	}
}

// packDocuments makes sure of a dictionary and of shared slots, and then frees some of those.
func (d *differential) packDocuments() {
	defer alwaysCompress(d.Generator)()
	d.close()
	d.open(d.drawOptions())
	d.audit()
	d.writeAcross(workload.Erase(d.contents))
	documents := d.Documents()
	d.writeAcross(documents)
	must(d.t, d.tree.Compact(d.t.Context()))
	d.reached.addSharedSlots(d.tree, d.contents)
	must(d.t, d.reached.probeDictionary(d.tree, func(w workload.Write) error { d.writeAcross(w); return nil }))
	d.takeSnapshot()
	for _, e := range documents.Edits {
		if d.OneIn(2) {
			d.writeAcross(workload.Put(e.Key, nil))
		}
	}
	d.dropSnapshot()
}

// TestBulkLoadFreesTablesOfACopy loads over a backup whose table of deadlines has long entries.
func TestBulkLoadFreesTablesOfACopy(t *testing.T) {
	g := plainGenerator(1)
	tree, disk := openSimulated(t, g, withSmallestCache)
	for n := range 20 {
		must(t, tree.PutExpiring(workload.Numbered(workload.Noise[:bftree.MaxKeySize-4], n), nil, workload.FarAhead))
	}
	must(t, tree.Backup(t.Context(), disk.Root()+"/backup"))
	copied, err := bftree.Open(disk.Root()+"/backup", g.SmallestOptions())
	must(t, err)
	defer func() { must(t, copied.Close()) }()
	must(t, copied.DeleteRange(bftree.Range{}))
	loaded := model.Records{{Key: []byte("key"), Value: []byte("value")}}
	must(t, workload.Load(loaded).Run(copied))
	_, err = workload.Audit(copied, model.Contents{model.Own: loaded})
	must(t, err)
}
