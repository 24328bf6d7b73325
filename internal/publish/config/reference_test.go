package config

import (
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/internal/testing/manual"
)

// configKeys lists the keys of a TOML table, each after the header of its own table.
func configKeys(header string, table reflect.Type) (keys []string) {
	for field := range table.Fields() {
		switch name, kind := field.Tag.Get("toml"), field.Type; {
		case kind.Kind() == reflect.Slice && kind.Elem().Kind() == reflect.Struct:
			keys = append(keys, configKeys("[["+name+"]]", kind.Elem())...)
		case kind.Kind() == reflect.Struct && kind != reflect.TypeFor[Duration]():
			keys = append(keys, configKeys("["+name+"]", kind)...)
		default:
			keys = append(keys, header+name)
		}
	}
	return keys
}

func TestReferenceHasEveryKey(t *testing.T) {
	page, err := os.ReadFile("../../../docs/reference/commands.md")
	if err != nil {
		t.Fatal(err)
	}
	var documented []string
	for _, table := range manual.Tables(string(page), "## Config") {
		header := strings.Trim(strings.TrimPrefix(table.Heading, "Key"), "`")
		for _, cell := range table.Cells {
			for key := range strings.SplitSeq(cell, ", ") {
				documented = append(documented, header+strings.Trim(key, "`"))
			}
		}
	}
	keys := configKeys("", reflect.TypeFor[Config]())
	slices.Sort(keys)
	if slices.Sort(documented); !slices.Equal(documented, keys) {
		t.Errorf("docs/reference/commands.md has the keys\n%v\nand the config has\n%v", documented, keys)
	}
}
