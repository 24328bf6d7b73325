package files

import (
	"context"
	"errors"
	"fmt"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/pki"
	"github.com/limelite-pki/limelite/internal/text"
)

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
	if len(s.Certificates) == 0 || !s.Certificates[0].IsCA {
		return formats.Issuer{}, fmt.Errorf("%s does not start with a CA certificate", text.Printable(name))
	}
	return s.Certificates[0].Key(), nil
}

// AttributeOr is like Attribute, but gives a list that names no issuer to
// owner, unless that is zero.
func (s *Set) AttributeOr(l List, issued map[formats.Issuer][]*pki.Certificate, owner formats.Issuer) (formats.Issuer, error) {
	if owner == (formats.Issuer{}) || l.Issuer != (formats.Issuer{}) || l.hasSiblings {
		return s.Attribute(l, issued)
	}
	if _, ok := issued[owner]; !ok {
		return owner, fmt.Errorf("%s: the list's issuer %s is not among the CA certificates", text.Printable(l.Path), owner)
	}
	if l.IssuerName != "" {
		if issuer, err := s.Attribute(l, issued); err == nil {
			return issuer, nil
		}
	}
	return owner, nil
}
