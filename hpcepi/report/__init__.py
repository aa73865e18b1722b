"""Results as people see them: printed tables, figures and the page. The numbers come from hpcepi.results."""
