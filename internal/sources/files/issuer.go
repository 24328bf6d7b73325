package files

import (
	"context"
	"errors"
	"fmt"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// isCA reports whether any rules take c for a CA's. Files are read before the rules are known.
func isCA(c *pki.Certificate) bool { return c.Under(rules.Newest()).IsCA }

// ReadIssuer returns the issuer that a user names, by its 64 hex digits or by a
// file whose first certificate is that CA's.
func ReadIssuer(ctx context.Context, name string) (formats.Issuer, error) {
	if issuer, err := filter.ParseIssuer(name); err == nil {
		return issuer, nil
	}
	s, err := Read(ctx, name)
	if err != nil {
		return formats.Issuer{}, err
	}
	for _, skip := range s.Skipped {
		if skip.Damaged {
			return formats.Issuer{}, errors.New(skip.String())
		}
	}
	if len(s.Certificates) == 0 || !isCA(s.Certificates[0]) {
		return formats.Issuer{}, fmt.Errorf("%s does not start with a CA certificate", text.Printable(name))
	}
	return s.Certificates[0].Key(), nil
}
