package vacuum_test

import (
	"fmt"
	"log"

	"github.com/limelite-pki/limelite/filter/vacuum"
)

func ExampleFilter() {
	f, err := vacuum.New(100_000, 0.001)
	if err != nil {
		log.Fatal(err)
	}
	if err := f.Add([]byte("lime")); err != nil {
		log.Fatal(err)
	}
	fmt.Println(f.Contains([]byte("lime")), f.Contains([]byte("lemon")))
	f.Delete([]byte("lime"))
	fmt.Println(f.Contains([]byte("lime")))
	// Output:
	// true false
	// false
}

func ExampleDynamic() {
	d, err := vacuum.NewDynamic(1000, 0.001)
	if err != nil {
		log.Fatal(err)
	}
	var store []string
	for i := range 3000 {
		store = append(store, fmt.Sprint("key ", i))
		d.Add([]byte(store[i]))
	}
	fmt.Println(d.Tables(), "tables")

	err = d.Rebuild(func(yield func([]byte, error) bool) {
		for _, key := range store {
			if !yield([]byte(key), nil) {
				return
			}
		}
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(d.Tables(), "table", d.Contains([]byte("key 7")))
	// Output:
	// 3 tables
	// 1 table true
}
