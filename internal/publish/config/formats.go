package config

import (
	"context"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
)

type formatsKey struct{}

// WithFormats returns a context under which builders, unless nil, take the place of
// a config's formats. They are in order of name. Tests and the demo use it to make a
// publisher lie.
func WithFormats(ctx context.Context, builders []filter.Format) context.Context {
	return context.WithValue(ctx, formatsKey{}, builders)
}

// FilterFormats returns the formats that the config names.
func (c *Config) FilterFormats(ctx context.Context) ([]filter.Format, error) {
	builders, _ := ctx.Value(formatsKey{}).([]filter.Format)
	if builders != nil {
		return builders, nil
	}
	for _, name := range c.Formats {
		f, err := registry.Format(name)
		if err != nil {
			return nil, err
		}
		builders = append(builders, f)
	}
	return builders, nil
}
