package config

import (
	"os"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/internal/publish/datadir"
)

func TestSetTree(t *testing.T) {
	const start, table = "origin = \"example.com/log\" # kept\n", "[ trillian ] # kept\naddress = \"127.0.0.1:1\"\n"
	wide := func(s string) string { return "\xff\xfe" + strings.Join(strings.Split(s, ""), "\x00") + "\x00" }
	for _, config := range []string{start + table, start + table + "tree=3\n[fetch]\nrate = 1", wide(strings.ReplaceAll(start+table, "\n", "\r\n"))} {
		d := datadir.Dir(t.TempDir())
		if err := os.WriteFile(d.ConfigPath(), []byte(config), 0o600); err != nil {
			t.Fatal(err)
		}
		for _, tree := range []int64{1<<63 - 1, 7, 7, 0} {
			if err := SetTree(d, tree); err != nil {
				t.Fatal(err)
			}
			data, _ := os.ReadFile(d.ConfigPath())
			if c, err := Read(d); err != nil || c.Trillian.Tree != tree || strings.Count(string(data), "# kept") != 2 {
				t.Errorf("with tree %d: %v\n%s", tree, err, data)
			}
		}
	}
}

func TestTrillianConfigRefused(t *testing.T) {
	for config, want := range map[string]string{
		`trillian = {address = "127.0.0.1:1"}`:                "as a table",
		"[trillian]\ntree = 1":                                "not the address",
		"[trillian]\naddress = \"trillian.example:1\"":        "needs a certificate",
		"[trillian]\naddress = \"127.0.0.1:1\"\ntree = \"1\"": "a whole number",
	} {
		d := datadir.Dir(t.TempDir())
		if err := os.WriteFile(d.ConfigPath(), []byte("origin = \"example.com/log\"\n"+config), 0o600); err != nil {
			t.Fatal(err)
		}
		if err := SetTree(d, 2); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngives %v, want %q", config, err, want)
		}
	}
}
