package config

import (
	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
)

// FilterFormats returns the formats that the config names.
func (c *Config) FilterFormats() ([]filter.Format, error) {
	var builders []filter.Format
	for _, name := range c.Formats {
		f, err := registry.Format(name)
		if err != nil {
			return nil, err
		}
		builders = append(builders, f)
	}
	return builders, nil
}
