//! Where does this node lead?
