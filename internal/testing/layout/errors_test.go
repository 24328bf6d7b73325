package layout

import (
	"go/ast"
	"go/token"
	"regexp"
	"strconv"
	"testing"
)

// published holds the errors whose text goes into a log, and so stays as it is.
var published = map[string]bool{
	// The cause of a refused CRL or OCSP response follows that input's description
	// in a manifest's faults, which rules 1 copy to the table of gaps.
	"its signer is not certified to sign this issuer's CRLs":                                  true,
	"its signer is not the issuer, nor a responder that the issuer had certified at the time": true,
	"its signer is another CA of the same name, which may keep a separate list":               true,
	"it is dated in the future":            true,
	"it lists attribute certificates only": true,
	"it does not chain to a trust root":    true,

	// The cause of an unreadable CT entry is the "stuck" line of a reading.
	"its timestamp is after the year 9999":                         true,
	"it is not a certificate or precertificate entry of version 1": true,
}

// makesError holds the functions and types whose strings become an error's text.
var makesError = map[string]bool{"New": true, "Errorf": true, "Refusal": true, "refuse": true, "require": true}

var pronoun = regexp.MustCompile(`(?i)^(it|its|that|they|their|these|those|this is)\b`)

func TestErrorsNameTheirSubject(t *testing.T) {
	found := map[string]bool{}
	for _, f := range sources(t) {
		if !f.isProduct() {
			continue
		}
		for _, message := range errorMessages(f.syntax) {
			found[message] = true
			if pronoun.MatchString(message) && !published[message] {
				t.Errorf("%s: the error %q does not say what it is about", f.path, message)
			}
		}
	}
	for message := range published {
		if !found[message] {
			t.Errorf("the published sentence %q is gone or reworded", message)
		}
	}
}

// errorMessages returns the literal start of each error that a file makes.
func errorMessages(file *ast.File) (messages []string) {
	ast.Inspect(file, func(node ast.Node) bool {
		var maker ast.Expr
		var parts []ast.Expr
		switch n := node.(type) {
		case *ast.CallExpr:
			maker, parts = n.Fun, n.Args
		case *ast.CompositeLit:
			maker, parts = n.Type, n.Elts
		}
		if !makesError[lastName(maker)] {
			return true
		}
		for _, part := range parts {
			if message := leadingString(part); message != "" {
				messages = append(messages, message)
				break
			}
		}
		return true
	})
	return messages
}

// lastName returns New for both New and errors.New.
func lastName(e ast.Expr) string {
	switch e := e.(type) {
	case *ast.Ident:
		return e.Name
	case *ast.SelectorExpr:
		return e.Sel.Name
	}
	return ""
}

// leadingString returns the literal that a string expression starts with, if any.
func leadingString(e ast.Expr) string {
	switch e := e.(type) {
	case *ast.BasicLit:
		if e.Kind == token.STRING {
			s, _ := strconv.Unquote(e.Value)
			return s
		}
	case *ast.BinaryExpr:
		return leadingString(e.X)
	case *ast.KeyValueExpr:
		return leadingString(e.Value)
	case *ast.CallExpr:
		if lastName(e.Fun) == "Sprintf" {
			return leadingString(e.Args[0])
		}
	}
	return ""
}
