package records

import (
	"strings"
	"testing"
)

const (
	branchesHeader = "id,name,opened,closed\n"
	branchesRows   = "1,north,2019-04-01,2021-09-30\n2,south,2022-01-10\n3,east\n"
	branches       = branchesHeader + branchesRows
)

var byName, firstTwo = Options{Key: "id", Value: "name"}, Options{Key: "1", Value: "2"}

func TestRowsMayLeaveOutTheirLastCells(t *testing.T) {
	for name, c := range map[string]struct {
		input string
		opts  Options
	}{
		"by name":        {branches, byName},
		"by number":      {branches, Options{Key: "1", Value: "2", Header: new(true)}},
		"no header":      {branchesRows, firstTwo},
		"default names":  {input: "key,value,opened,closed\n" + branchesRows},
		"semicolons":     {strings.ReplaceAll(branches, ",", ";"), byName},
		"tabs":           {strings.ReplaceAll(branches, ",", "\t"), byName},
		"padded":         {strings.ReplaceAll(branches, ",", ", "), byName},
		"title":          {"Branches, by age\n" + branches, byName},
		"all rows short": {branchesHeader + "1,north\n2,south\n3,east\n", byName},
		"bucket column":  {input: "key,value,bftree_bucket\n1,north,shops\n2,south\n3,east\n"},
	} {
		expect(t, name, c.input, c.opts, "1=north", "2=south", "3=east")
	}
	expect(t, "key with a hash", "key,value,note\n#fff,white\n", Options{}, "#fff=white")
}

func TestUnevenRowsDoNotHideTheDelimiter(t *testing.T) {
	const rows = "1;a,b;x;y\n2;c,d;x\n3;e,f\n"
	want := []string{"1=a,b", "2=c,d", "3=e,f"}
	expect(t, "header by name", "id;name;p;q\n"+rows, byName, want...)
	expect(t, "header by number", "id;name;p;q\n"+rows, Options{Key: "1", Value: "2", Header: new(true)}, want...)
	expect(t, "title", "Shops, all\nid;name;p;q\n"+rows, Options{Key: "id", Value: "name", Header: new(true)}, want...)
	expect(t, "a row without a comma", "0;z;x;y;z\n"+rows, firstTwo, append([]string{"0=z"}, want...)...)
	expect(t, "tabs", strings.ReplaceAll(rows, ";", "\t"), firstTwo, want...)

	reader, err := NewReader(strings.NewReader(rows), firstTwo)
	if err != nil || !strings.Contains(strings.Join(reader.Notes, "\n"), `pass --delimiter ';'`) {
		t.Errorf("two delimiters split every row, and no note says so: %v", err)
	}
}

func TestRaggedIgnoresExtraCells(t *testing.T) {
	want := []string{"1=north", "2=south"}
	expect(t, "header", "key,value\n1,north,x\n2,south,y,z\n", Options{Ragged: true}, want...)
	expect(t, "no header", "1,north\n2,south,y,z\n", Options{Ragged: true}, want...)
	expect(t, "by number", "north,1\nsouth,2,y,z\n", Options{Key: "2", Value: "1", Ragged: true}, want...)
	expect(t, "a record like a comment", "key,value,note\n# a,b\n", Options{Ragged: true}, "# a=b")
}

func TestRefusalsOfUnevenRowsNameAFlag(t *testing.T) {
	for _, c := range []refusal{
		{input: "key,value\na,1\nb,1,5\n", want: `found 3; pass --ragged to ignore the extra cells, unless a cell that holds "," needs quotes`},
		{"Exported,today\na,1,x\nb,2,y\n", Options{Key: "1", Value: "2", Header: new(true)}, "if the table starts here, pass --skip 1"},
		{"Exported,today\n1,a,x\n", Options{Key: "2", Value: "3"}, "if the line is a title, pass --skip 1"},
		{branches, Options{Key: "id", Value: "closed"}, `line 3: expected 4 cells separated by ",", found 3, starting with "2"; the value is in column 4`},
		{branches, Options{Key: "opened", Value: "id", Ragged: true}, "the key is in column 3"},
		{"key,value\na\n", Options{Ragged: true}, "line 2: expected 2 cells"},
		{"a,1\nb,2\n", Options{BucketFrom: "3"}, "the bucket is in column 3"},
		{"a,1,x\nb,2\n", Options{Ragged: true}, "--key and --value"},
		{input: "\"a\":\"1\"\n", want: `if ":" separates the cells, pass --delimiter ':'`},
		{`{"key":"a","value":"b"}`, Options{Ragged: true}, "leave out --ragged"},
	} {
		c.check(t)
	}
}

func TestQuotesAreNotBlamedForUnevenRows(t *testing.T) {
	for _, c := range []refusal{
		{"3,east\n" + branchesRows, firstTwo, "pass --ragged"},
		{"3,east\n2,west\n" + branchesRows[:strings.Index(branchesRows, "3,")], firstTwo, "pass --ragged"},
		{"key\tvalue\na\t1\tx\n", Options{}, "pass --ragged"},
		{"key,value\na,1,x\n", Options{NoQuotes: true}, "pass --ragged"},
		{"key,value,,\na,1,x,y\n", Options{}, "pass --ragged"},
		{"key,value\na,1\n# one, two, three\n", Options{}, "pass --comment '#'"},
		{"key,value\na,1\n# sizes,\"5 or more\n", Options{}, "pass --comment '#'"},
	} {
		c.check(t)
		if _, err := readAll(strings.NewReader(c.input), c.opts); err != nil && strings.Contains(err.Error(), "needs quotes") {
			t.Errorf("%q: %v", c.input, err)
		}
	}
}
