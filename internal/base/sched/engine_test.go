package sched_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const root = "../../.."

var (
	engineFolders = []string{"bftree", "circbuf", "flashbuf", "internal", "mapping", "minipage", "wal"}
	// The simulator replaces the operating system's files, and the counters of package cpu steer no wait.
	exempt = regexp.MustCompile(`_test\.go$|/internal/base/(sched|lock|atomic)/|/vfs/os[^/]*$|/simdisk/|/cpu/|/testkit/`)

	bareImport = regexp.MustCompile(`^"(sync/atomic|math/rand(/v2)?|hash/maphash)"$`)
	bareName   = regexp.MustCompile(`^(sync\.(Mutex|RWMutex|Cond|NewCond|WaitGroup|Map)` +
		`|time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTimer|NewTicker)` +
		`|runtime\.(Gosched|GOMAXPROCS|NumCPU|AddCleanup|SetFinalizer)` +
		`|context\.(AfterFunc|WithTimeout|WithDeadline))$`)
)

// bare names what a node takes straight from Go, or returns "".
func bare(node ast.Node) string {
	switch node := node.(type) {
	case *ast.GoStmt:
		return "a go statement"
	case *ast.ChanType, *ast.SelectStmt, *ast.SendStmt:
		return "a channel"
	case *ast.UnaryExpr:
		if node.Op == token.ARROW {
			return "a channel"
		}
	case *ast.ImportSpec:
		return bareImport.FindString(node.Path.Value)
	case *ast.SelectorExpr:
		if pkg, ok := node.X.(*ast.Ident); ok {
			return bareName.FindString(pkg.Name + "." + node.Sel.Name)
		}
	}
	return ""
}

// A wait that the simulator cannot see would hang it, and a clock or a random number that it does
// not set would keep a seed from replaying.
func TestEngineUsesOnlyBase(t *testing.T) {
	files, checked := token.NewFileSet(), 0
	check := func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || exempt.MatchString(filepath.ToSlash(path)) {
			return err
		}
		file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		checked++
		for node := range ast.Preorder(file) {
			if what := bare(node); what != "" {
				t.Errorf("%s: use internal/base instead of %s", files.Position(node.Pos()), what)
			}
		}
		return nil
	}
	for _, folder := range engineFolders {
		if err := filepath.WalkDir(filepath.Join(root, folder), check); err != nil {
			t.Fatal(err)
		}
	}
	if checked < 100 {
		t.Errorf("only %d files were checked", checked)
	}
}
