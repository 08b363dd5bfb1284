package main

import (
	"github.com/gobftree/go-bftree/bench/internal/gen"
	"github.com/gobftree/go-bftree/bench/internal/store"
	"github.com/gobftree/go-bftree/bftree"
)

const (
	mebibyte = 1 << 20
	million  = 1_000_000

	// The stated sizes of the two settings.
	cachedRecords = 5 * million
	cachedBudget  = 1024 * mebibyte
	cachedWorkers = 2
	coldRecords   = 4 * million
	coldBudget    = 32 * mebibyte
	coldWorkers   = 16

	// minBudget is the least cache that a shrunken run gets.
	minBudget = 256 << 10
)

// A setting says whether the data fits in memory.
type setting string

const (
	cached setting = "cached"
	cold   setting = "cold"
)

// A loadOrder is how records get into an empty store.
type loadOrder string

const (
	loadBulk      loadOrder = "bulk" // sorted, by the engine's fastest way
	loadAscending loadOrder = "ascending"
	loadRandom    loadOrder = "random"
)

// A spec is an engine, its options and the records it holds.
type spec struct {
	Label   string
	Setting setting
	store.Config
	Records   uint64
	Keys      gen.KeyKind
	ValueSize int
	Order     loadOrder
	Seed      uint64
}

func (sp spec) data() gen.Data { return gen.NewData(sp.Records, sp.Keys, sp.ValueSize) }

func (sp spec) rawBytes() int64 {
	data := sp.data()
	return data.RawBytes()
}

// memoryPromise is the most that bftree may keep resident.
func (sp spec) memoryPromise() int64 { return sp.Cache + sp.rawBytes()*15/1000 + 32*mebibyte }

// on returns sp for each of engines.
func (sp spec) on(engines ...store.Engine) []spec {
	specs := make([]spec, len(engines))
	for i, engine := range engines {
		specs[i] = sp
		specs[i].Engine, specs[i].Label = engine, string(engine)
	}
	return specs
}

// variant returns sp with a change, under a label of its own.
func (sp spec) variant(label string, change func(*spec)) spec {
	sp.Label += " " + label
	change(&sp)
	return sp
}

// cachedSpec is bftree with memory for all of records, before shrinking.
func (s *session) cachedSpec(records uint64) spec {
	sp := s.coldSpec(records)
	sp.Setting, sp.Cache, sp.Direct = cached, cachedBudget, false
	return sp
}

// coldSpec is bftree with direct I/O and a cache of about a quarter of records,
// before shrinking.
func (s *session) coldSpec(records uint64) spec {
	config := s.tree
	config.Engine, config.Durability, config.Direct = store.BfTree, bftree.NoLog, true
	records = max(records/s.shrink, 1000)
	config.Cache = max(int64(records)*coldBudget/coldRecords, minBudget)
	return spec{
		Label: string(store.BfTree), Setting: cold, Config: config,
		Records: records, Keys: gen.Binary, ValueSize: gen.MinValueSize, Order: loadBulk, Seed: s.seed,
	}
}
