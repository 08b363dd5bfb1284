// Package internal_test checks the library's source against the rules in CONTRIBUTING.md.
package internal_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/gobftree/go-bftree/"

// layers lists the library's folders from the top down, as the map in CONTRIBUTING.md does.
var layers = []string{
	"bftree",
	"internal/store", "internal/values", "internal/txn", "internal/engine", "internal/commit",
	"internal/disk", "internal/record", "internal/seal",
	"wal", "mapping", "minipage", "circbuf", "flashbuf",
	"internal/buffer", "internal/vfs", "iouring", "internal/base",
}

// layerOf returns the index in layers of the folder that holds a file or a package, or -1.
func layerOf(name string) int {
	return slices.IndexFunc(layers, func(folder string) bool { return strings.HasPrefix(name+"/", folder+"/") })
}

// source is a file of the library that is not for tests.
type source struct {
	name string // relative to the module
	*ast.File
}

func parseLibrary(t *testing.T) (*token.FileSet, []source) {
	t.Helper()
	positions := token.NewFileSet()
	var sources []source
	parse := func(file string, _ fs.DirEntry, err error) error {
		name := strings.TrimPrefix(filepath.ToSlash(file), "../")
		if err != nil || path.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go") || strings.HasPrefix(name, "internal/testkit/") {
			return err
		}
		syntax, err := parser.ParseFile(positions, file, nil, parser.SkipObjectResolution)
		sources = append(sources, source{name, syntax})
		return err
	}
	public := slices.DeleteFunc(slices.Clone(layers), func(folder string) bool { return strings.HasPrefix(folder, "internal/") })
	for _, folder := range append(public, "internal") {
		if err := filepath.WalkDir("../"+folder, parse); err != nil {
			t.Fatal(err)
		}
	}
	if len(sources) < 100 {
		t.Fatalf("found only %d files", len(sources))
	}
	return positions, sources
}

func TestImportsPointDown(t *testing.T) {
	_, sources := parseLibrary(t)
	for _, file := range sources {
		from := layerOf(file.name)
		if from < 0 {
			t.Errorf("%s is in no layer", file.name)
			continue
		}
		for _, spec := range file.Imports {
			imported, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), module)
			switch {
			case !ours:
			case layerOf(imported) < from:
				t.Errorf("%s imports %s, which is not below it", file.name, imported)
			case strings.HasPrefix(imported, "internal/engine/") && layerOf(imported) != from:
				t.Errorf("%s imports %s, which only the engine may use", file.name, imported)
			}
		}
	}
}

// PartsOf opens a layer to tests. The library would reach through the layer with it.
func TestOnlyTestsTakeALayerApart(t *testing.T) {
	positions, sources := parseLibrary(t)
	for _, file := range sources {
		for node := range ast.Preorder(file.File) {
			if selector, ok := node.(*ast.SelectorExpr); ok && selector.Sel.Name == "PartsOf" {
				t.Errorf("%s: PartsOf is for tests", positions.Position(node.Pos()))
			}
		}
	}
}

func TestHeadersOnlyDeclareWhatTheyTest(t *testing.T) {
	positions, sources := parseLibrary(t)
	for _, file := range sources {
		for node := range ast.Preorder(file.File) {
			var header ast.Stmt
			var tested ast.Node
			switch node := node.(type) {
			case *ast.IfStmt:
				header, tested = node.Init, node.Cond
			case *ast.SwitchStmt:
				header, tested = node.Init, node.Tag
				if node.Tag == nil {
					tested = node.Body
				}
			}
			if header != nil && !declares(header, tested) {
				t.Errorf("%s: give this statement a line of its own", positions.Position(header.Pos()))
			}
		}
	}
}

// declares reports whether statement declares a variable that occurs in tested.
func declares(statement ast.Stmt, tested ast.Node) bool {
	assignment, ok := statement.(*ast.AssignStmt)
	if !ok || assignment.Tok != token.DEFINE {
		return false
	}
	for node := range ast.Preorder(tested) {
		used, ok := node.(*ast.Ident)
		if ok && slices.ContainsFunc(assignment.Lhs, func(declared ast.Expr) bool { return declared.(*ast.Ident).Name == used.Name }) {
			return true
		}
	}
	return false
}
