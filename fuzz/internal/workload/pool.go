package workload

// keyPool is a fixed set of distinct keys. It never changes, so forks share it.
type keyPool struct {
	keys [][]byte
	hot  [][]byte // the first few of keys
}

// LimitKeys draws count distinct keys, and makes the generator draw only those from then on.
// Half of all draws go to the hot keys, which are the first hot of them. With hot at zero, all
// keys are equally likely. LimitKeys needs count >= 1 and 0 <= hot <= count.
//
// Documents is not limited, because it names its own keys.
func (g *Generator) LimitKeys(count, hot int) {
	keys, seen := make([][]byte, count), make(map[string]bool, count)
	for i := range keys {
		key := g.shapedKey()
		if seen[string(key)] { // Some shapes have only a few thousand keys.
			key = Numbered([]byte("spare"), i)
		}
		keys[i], seen[string(key)] = key, true
	}
	g.pool = &keyPool{keys: keys, hot: keys[:hot]}
}

func (p *keyPool) draw(g *Generator) []byte {
	if len(p.hot) > 0 && g.OneIn(2) {
		return Pick(g, p.hot...)
	}
	return Pick(g, p.keys...)
}
