package inquiry

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/files"
)

// minPrefix is the fewest hex digits that name an issuer.
const minPrefix = 4

// Issuer returns the one issuer of the release that a user means, by a file
// with its certificate, the hash of its key or the start of that, or its name.
func (r *Release) Issuer(ctx context.Context, name string) (formats.Issuer, error) {
	if info, err := os.Stat(name); err == nil && !info.IsDir() {
		issuer, err := files.ReadIssuer(ctx, name)
		if err == nil && r.issuers.Find(issuer) == nil {
			err = fmt.Errorf("release %d does not have the issuer in %s, whose key is %s", r.Number, name, issuer)
		}
		return issuer, err
	}
	wanted := fold(name)
	digits := strings.ReplaceAll(wanted, ":", "")
	var exact, near []formats.Issuer
	for _, row := range r.issuers {
		isCalled := func(n []byte) bool {
			return fold(pki.Name(n).Short()) == wanted || fold(pki.Name(n).String()) == wanted
		}
		mentions := func(n []byte) bool { return strings.Contains(fold(pki.Name(n).String()), wanted) }
		switch {
		case row.Issuer.String() == digits:
			// No name can stand in the way of a whole hash.
			return row.Issuer, nil
		case len(digits) >= minPrefix && strings.HasPrefix(row.Issuer.String(), digits), slices.ContainsFunc(row.Names, isCalled):
			exact = append(exact, row.Issuer)
		case slices.ContainsFunc(row.Names, mentions):
			near = append(near, row.Issuer)
		}
	}
	switch {
	case len(exact) == 1:
		return exact[0], nil
	case len(exact) > 1:
		return formats.Issuer{}, fmt.Errorf("%q fits %d issuers, so give the hash of one: %s", name, len(exact), r.list(exact))
	case len(near) > 0:
		return formats.Issuer{}, fmt.Errorf("release %d has no issuer %q: did you mean %s?", r.Number, name, r.list(near))
	}
	all := make([]formats.Issuer, len(r.issuers))
	for i, row := range r.issuers {
		all[i] = row.Issuer
	}
	return formats.Issuer{}, fmt.Errorf("%q is not a file, or the name or hash of an issuer of release %d, which has %s", name, r.Number, r.list(all))
}

// fold drops the differences of case and spacing.
func fold(s string) string { return strings.ToLower(strings.Join(strings.Fields(s), " ")) }

func (r *Release) list(issuers []formats.Issuer) string {
	const shown = 5
	var names []string
	for _, issuer := range issuers[:min(len(issuers), shown)] {
		names = append(names, fmt.Sprintf("%s (%.16s)", r.name(issuer), issuer))
	}
	if len(issuers) == 0 {
		return "none"
	} else if len(issuers) > shown {
		names = append(names, fmt.Sprintf("and %d more", len(issuers)-shown))
	}
	return strings.Join(names, ", ")
}

// name returns a printable name of the issuer.
func (r *Release) name(issuer formats.Issuer) string {
	if row := r.issuers.Find(issuer); row != nil && len(row.Names) > 0 {
		return pki.Name(row.Names[0]).Short()
	}
	return "issuer"
}
