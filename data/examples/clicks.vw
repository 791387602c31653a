1 'first |site news |ad price:0.5 banner
-1 2 'second |site sport |ad banner
-1 |site shop |ad price:2
