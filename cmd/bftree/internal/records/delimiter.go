package records

import (
	"cmp"
	"fmt"
	"slices"
)

// chooseDelimiter returns the sample whose delimiter fits the most rows. Among those, it
// prefers the one that gives the most rows of one width.
func (s sniffer) chooseDelimiter() (sample, error) {
	better := func(a, b sample) int { return cmp.Or(s.fit(b)-s.fit(a), b.consistency()-a.consistency()) }
	ranked := slices.Clone(s.samples)
	slices.SortStableFunc(ranked, better)
	best := ranked[0]
	if best.consistency() == 0 {
		return best, nil
	}
	// Tabs are rare inside cells, so they win a tie, unless the file claims to be CSV.
	tabs := slices.IndexFunc(ranked, func(t sample) bool { return string(t.delimiter) == "\t" && s.fit(t) == s.fit(best) })
	if tabs >= 0 && s.opts.Format != CSV {
		return ranked[tabs], nil
	}
	// Bars are common inside keys, so they never win a tie.
	tied := slices.DeleteFunc(ranked, func(t sample) bool { return better(t, best) != 0 || string(t.delimiter) == "|" })
	if len(tied) < 2 {
		return best, nil
	}
	return sample{}, errorAt(tied[0].rows[0].line, "both %q and %q could be the delimiter; choose one with --delimiter",
		tied[0].delimiter, tied[1].delimiter)
}

// fit returns how many rows a delimiter explains. A table of two columns has rows of one
// width. If the options allow more columns, any run of rows with several cells counts.
func (s sniffer) fit(table sample) int {
	if s.opts.Key == "" && s.opts.Value == "" && !s.opts.Ragged {
		return table.consistency()
	}
	return max(table.consistency(), table.longestRun())
}

// noteOtherDelimiter returns a note if another delimiter fits as many rows as table's does,
// and lost only because its rows differ in width.
func (s sniffer) noteOtherDelimiter(table sample) []string {
	for _, other := range s.samples {
		if s.fit(other) == s.fit(table) && other.consistency() < table.consistency() && string(table.delimiter) != "\t" {
			return []string{fmt.Sprintf("took %q for the delimiter; if it is %q, pass %s",
				table.delimiter, other.delimiter, delimiterFlag(other.delimiter))}
		}
	}
	return nil
}
