package records

import (
	"strings"
	"testing"
)

func TestCommentsAreSkipped(t *testing.T) {
	const rows = "a,1\nb,#2\n"
	many := strings.Repeat("# x;y;z\n", 3*sampleLines)
	for name, input := range map[string]string{
		"above the header":     "# key,value\n#\nkey,value\n" + rows,
		"no header":            "# made, today\n" + rows,
		"among the rows":       "key,value\n#x,y\na,1\n# a \"quote,\"\nb,#2\n# the end",
		"after a mark":         "\ufeff# x\r\nkey,value\r\n" + rows,
		"in another encoding":  "# caf\xe9\nkey,value\n# caf\xe9\n" + rows,
		"more than the sample": many + "Title\n" + many + "key;value\na;1\n" + many + "b;#2\n",
		"over a megabyte":      strings.Repeat("#"+strings.Repeat("x", 1000)+"\n\n", 1100) + "key,value\n" + rows,
		"around a sep line":    "# x\nsep=:\n# y\na:1\nb:#2\n",
		"JSON Lines":           "# x\n" + `{"key":"a","value":1}` + "\n# y\n" + `{"key":"b","value":"#2"}`,
	} {
		expect(t, name, input, Options{Comment: "#"}, "a=1", "b=#2")
	}
	expect(t, "in quotes", "\"#a\",\"x\n# y\"\n", Options{Comment: "#"}, "#a=x\n# y")
	expect(t, "several bytes", "§ x\n¢,1\n", Options{Comment: "§"}, "¢=1")
	expect(t, "a semicolon", "; x\n; y\n; z\na,1\n", Options{Comment: ";"}, "a=1")
	expect(t, "--skip counts them", "# x\nTitle\na,1\n", Options{Comment: "#", Skip: 2}, "a=1")
	expect(t, "only comments", "# x\n", Options{Comment: "#"})
	expect(t, "without the flag", "key,value\n#a,1\n", Options{}, "#a=1")
}

func TestRefusalsAboutComments(t *testing.T) {
	hash := Options{Comment: "#"}
	for _, c := range []refusal{
		{input: "# made today\na,1\n", want: "pass --comment '#'"},
		{input: "# made, today\nkey,value\n", want: "pass --comment '#'"},
		{input: "a,1\n% the end\n", want: "pass --comment '%'"},
		{input: "key,value,note\n# made, today\n", want: "pass --comment '#'"},
		{input: "# made today\n" + `{"key":"a","value":1}`, want: "pass --comment '#'"},
		{input: `{"key":"a","value":1}` + "\n# the end\n", want: "pass --comment '#'"},
		{"# x\na,1\n# y\nb\n", hash, "line 4: expected 2 cells"},
		{"a,1\n# x\nkey,value\n", hash, "line 1 looks like a record"},
		{"a,1\n", Options{Comment: "//"}, "one character"},
		{"a,1\n", Options{Comment: `"`}, "one character"},
		{"a,1\n", Options{Comment: " "}, "one character"},
		{"a;1\n", Options{Comment: ";"}, "also the delimiter"},
	} {
		c.check(t)
	}
}
